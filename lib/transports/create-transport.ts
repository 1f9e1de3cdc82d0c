import { memoryTransport } from './memory/memory-transport.js';
import { rabbitmqTransport } from './rabbitmq/rabbitmq-transport.js';
import type { TransportSettings } from './transport-settings.js';
import type { Backend, Transport } from './transport.js';

const TRANSPORTS: Partial<Record<Backend, (settings: TransportSettings) => Transport>> = {
  memory: memoryTransport,
  rabbitmq: rabbitmqTransport,
};

/** Does no I/O: a driver is loaded by the first `connect`. */
export function createTransport(settings: TransportSettings): Transport {
  const create = TRANSPORTS[settings.backend];
  if (!create) throw new Error(`The ${settings.backend} backend is not available. Use rabbitmq or memory.`);
  return create(settings);
}
