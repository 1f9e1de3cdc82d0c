import type { BuiltInTransport } from './built-in-settings.js';
import { memoryTransport } from './memory/memory-transport.js';
import { mqttTransport } from './mqtt/mqtt-transport.js';
import { natsTransport } from './nats/nats-transport.js';
import { postgresTransport } from './postgres/postgres-transport.js';
import { rabbitmqTransport } from './rabbitmq/rabbitmq-transport.js';
import { redisTransport } from './redis/redis-transport.js';

/** The brokers that the library runs on. */
export type Backend = 'rabbitmq' | 'redis' | 'nats' | 'mqtt' | 'postgres' | 'memory';

/** Each loads its driver with its first `connect`. */
export const BUILT_IN: Readonly<Record<Backend, BuiltInTransport>> = {
  rabbitmq: rabbitmqTransport,
  redis: redisTransport,
  nats: natsTransport,
  mqtt: mqttTransport,
  postgres: postgresTransport,
  memory: memoryTransport,
};
