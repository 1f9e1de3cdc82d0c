import { loadDriver } from '../load-driver.js';
import type { TransportSettings } from '../transport-settings.js';
import type { Transport } from '../transport.js';
import { checkServer } from './faults.js';
import { LEASE } from './names.js';
import { RedisConnection } from './redis-connection.js';
import { Sockets } from './sockets.js';

export function redisTransport(settings: TransportSettings): Transport {
  /** The lease of a connection that has ended. The next one cuts it short, so that its tasks need not wait. */
  let staleLease: string | undefined;
  let warned: string | undefined;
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
      const { Redis } = await loadDriver('ioredis', () => import('ioredis'));
      signal?.throwIfAborted();
      const sockets = new Sockets(Redis, settings);
      const abort = (): void => sockets.end(new Error('the attempt to connect was called off'));
      signal?.addEventListener('abort', abort);
      try {
        const warning = checkServer(await sockets.start());
        if (warning && warning !== warned) settings.log.warn((warned = warning));
        if (staleLease) await sockets.call('del', [staleLease]);
        if (sockets.failure) throw sockets.failure;
      } catch (error) {
        sockets.end(error as Error);
        throw error;
      } finally {
        signal?.removeEventListener('abort', abort);
      }
      const connection = new RedisConnection(sockets, settings);
      sockets.onLost = onLost;
      sockets.onEnd(() => (staleLease = LEASE + connection.workerName));
      return connection;
    },
  };
}
