import type { BuiltInTransport } from '../built-in-settings.js';
import { loadNats } from '../drivers.js';
import { memoryOf } from './cluster.js';
import { dial } from './dial.js';
import { NatsConnection } from './nats-connection.js';
import { NatsSocket } from './socket.js';

export const natsTransport: BuiltInTransport = {
  name: 'nats',
  schemes: ['nats', 'tls'],
  address: { port: 4222 },
  isStore: true,
  capabilities: { keepsEarlyTasks: true, inspection: true, delay: true, redeliveryLimit: true },
  async connect(appSettings, { url, signal, onLost }) {
    const settings = { ...appSettings, url };
    const driver = await loadNats();
    const memory = memoryOf(appSettings);
    const socket = new NatsSocket(driver, await dial(driver, settings, memory.peers, signal), settings, memory);
    socket.onLost = onLost;
    return new NatsConnection(socket);
  },
};
