import { memoryTransport } from './memory/memory-transport.js';
import { mqttTransport } from './mqtt/mqtt-transport.js';
import { natsTransport } from './nats/nats-transport.js';
import { rabbitmqTransport } from './rabbitmq/rabbitmq-transport.js';
import { redisTransport } from './redis/redis-transport.js';
import type { TransportSettings } from './transport-settings.js';
import type { Backend, Transport } from './transport.js';

const TRANSPORTS: Readonly<Record<Backend, (settings: TransportSettings) => Transport>> = {
  memory: memoryTransport,
  mqtt: mqttTransport,
  nats: natsTransport,
  rabbitmq: rabbitmqTransport,
  redis: redisTransport,
};

/** Does no I/O: a driver is loaded by the first `connect`. */
export function createTransport(settings: TransportSettings): Transport {
  return TRANSPORTS[settings.backend](settings);
}
