/** For each backend that can keep its promises, one command that starts a local broker that the library accepts. */
export const SAFE_BROKERS = {
  rabbitmq: 'docker run -p 127.0.0.1:5672:5672 rabbitmq:4',
  redis: 'docker run -p 127.0.0.1:6379:6379 redis:8 --appendonly yes',
  nats: 'docker run -p 127.0.0.1:4222:4222 nats:2 --jetstream',
  postgres: 'docker run -p 127.0.0.1:5432:5432 -e POSTGRES_PASSWORD=postgres postgres:18',
} as const;
