import type { TransportSettings } from '../transport-settings.js';
import type { Transport } from '../transport.js';
import { MemoryBroker, storeOf } from './memory-broker.js';
import { MemoryConnection } from './memory-connection.js';

export function memoryTransport(settings: TransportSettings): Transport {
  const store = storeOf(settings.memory.broker ?? new MemoryBroker());
  return {
    capabilities: {
      keepsEarlyTasks: true,
      inspection: true,
      delay: true,
      redeliveryLimit: true,
      broadcastBackpressure: true,
      rawAmqp: true,
    },
    connect: async () => new MemoryConnection(store),
  };
}
