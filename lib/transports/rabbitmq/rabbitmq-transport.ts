import { loadDriver } from '../load-driver.js';
import type { TransportSettings } from '../transport-settings.js';
import type { Transport } from '../transport.js';
import { RabbitmqConnection } from './rabbitmq-connection.js';
import { Sockets } from './sockets.js';

export function rabbitmqTransport(settings: TransportSettings): Transport {
  return {
    capabilities: {
      keepsEarlyTasks: true,
      inspection: true,
      delay: true,
      redeliveryLimit: true,
      broadcastBackpressure: true,
      rawAmqp: true,
    },
    async connect(onLost, signal) {
      const { connect } = await loadDriver('amqplib', () => import('amqplib'));
      const connection = new RabbitmqConnection(await Sockets.open(connect, settings, signal), settings);
      await connection.start(onLost);
      return connection;
    },
  };
}
