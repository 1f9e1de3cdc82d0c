import type { BuiltInTransport } from '../built-in-settings.js';
import { perApp } from '../per-app.js';
import { MemoryBroker, stateOf } from './memory-broker.js';
import { MemoryConnection } from './memory-connection.js';

const stateOfApp = perApp(({ memory }) => stateOf(memory.broker ?? new MemoryBroker()));

export const memoryTransport: BuiltInTransport = {
  name: 'memory',
  aliases: ['python'],
  schemes: [],
  isStore: true,
  capabilities: {
    keepsEarlyTasks: true,
    inspection: true,
    delay: true,
    redeliveryLimit: true,
    broadcastBackpressure: true,
    rawAmqp: true,
  },
  connect: async (settings) => new MemoryConnection(stateOfApp(settings)),
};
