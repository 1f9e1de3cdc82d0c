import type { ConnectAttempt } from '../../transport/definition.js';
import type { BuiltInSettings } from '../built-in-settings.js';
import { loadAmqplib } from '../drivers.js';
import { RabbitmqConnection } from './rabbitmq-connection.js';
import { Sockets } from './sockets.js';

export async function connect(
  appSettings: BuiltInSettings,
  { url, signal, onLost }: ConnectAttempt,
): Promise<RabbitmqConnection> {
  const settings = { ...appSettings, url };
  const driver = await loadAmqplib();
  const connection = new RabbitmqConnection(await Sockets.open(driver, settings, signal), settings);
  await connection.start(onLost);
  return connection;
}
