import type { BuiltInTransport } from '../built-in-settings.js';
import { loadAmqplib } from '../drivers.js';
import { RabbitmqConnection } from './rabbitmq-connection.js';
import { Sockets } from './sockets.js';

export const rabbitmqTransport: BuiltInTransport = {
  name: 'rabbitmq',
  schemes: ['amqp', 'amqps'],
  address: { port: 5672, path: 'VHOST' },
  capabilities: {
    keepsEarlyTasks: true,
    inspection: true,
    delay: true,
    redeliveryLimit: true,
    broadcastBackpressure: true,
    rawAmqp: true,
  },
  async connect(appSettings, { url, signal, onLost }) {
    const settings = { ...appSettings, url };
    const driver = await loadAmqplib();
    const connection = new RabbitmqConnection(await Sockets.open(driver, settings, signal), settings);
    await connection.start(onLost);
    return connection;
  },
};
