import type { TransportSettings } from '../transport-settings.js';
import { MAX_RECONNECT_DELAY, type Transport } from '../transport.js';
import { createDialer } from './dialer.js';
import { Identity } from './identity.js';
import { MqttConnection } from './mqtt-connection.js';

const TIME_TO_SUBSCRIBE = 500;

export function mqttTransport(settings: TransportSettings): Transport {
  const identity = new Identity(settings);
  let brokenAt: number | undefined;
  return {
    capabilities: {
      keepsEarlyTasks: false,
      inspection: false,
      delay: false,
      redeliveryLimit: false,
      broadcastBackpressure: false,
      rawAmqp: false,
    },
    async connect(onLost, signal) {
      const dial = await createDialer(settings);
      signal?.throwIfAborted();
      let opened = false;
      const connection = new MqttConnection(dial, identity, settings, onLost, () => {
        if (opened) brokenAt = performance.now();
      });
      const abort = (): void => connection.destroy(new Error('The attempt to connect was given up.'));
      signal?.addEventListener('abort', abort);
      try {
        await connection.opened;
      } finally {
        signal?.removeEventListener('abort', abort);
      }
      opened = true;
      if (brokenAt !== undefined) connection.holdPublishes(timeForWorkers(performance.now() - brokenAt));
      brokenAt = undefined;
      return connection;
    },
  };
}

/**
 * Mosquitto 2.0.11 forgets every share when it restarts, and drops what is published before the workers are back.
 * They lost it when we did, and their backoff is at most twice the outage.
 */
function timeForWorkers(outage: number): number {
  return Math.min(2 * outage, MAX_RECONNECT_DELAY) + TIME_TO_SUBSCRIBE;
}
