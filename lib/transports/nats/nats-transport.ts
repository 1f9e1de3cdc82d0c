import { loadDriver } from '../load-driver.js';
import type { TransportSettings } from '../transport-settings.js';
import type { Transport } from '../transport.js';
import { dial } from './dial.js';
import { NatsConnection } from './nats-connection.js';
import { Session } from './session.js';

export function natsTransport(settings: TransportSettings): Transport {
  return {
    capabilities: {
      keepsEarlyTasks: true,
      inspection: true,
      delay: true,
      redeliveryLimit: true,
      broadcastBackpressure: false,
      rawAmqp: false,
    },
    async connect(onLost, signal) {
      const driver = await loadDriver('@nats-io/transport-node', () => import('@nats-io/transport-node'));
      const session = new Session(driver, await dial(driver, settings, signal), settings);
      session.onLost = onLost;
      return new NatsConnection(session);
    },
  };
}
