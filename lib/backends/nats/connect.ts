import type { ConnectAttempt } from '../../transport/definition.js';
import type { BuiltInSettings } from '../built-in-settings.js';
import { loadNats } from '../drivers.js';
import { memoryOf } from './cluster.js';
import { dial } from './dial.js';
import { NatsConnection } from './nats-connection.js';
import { NatsSocket } from './socket.js';

export async function connect(
  appSettings: BuiltInSettings,
  { url, signal, onLost }: ConnectAttempt,
): Promise<NatsConnection> {
  const settings = { ...appSettings, url };
  const driver = await loadNats();
  const memory = memoryOf(appSettings);
  const socket = new NatsSocket(driver, await dial(driver, settings, memory.peers, signal), settings, memory);
  socket.onLost = onLost;
  return new NatsConnection(socket);
}
