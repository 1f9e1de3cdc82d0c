import { loadDriver } from '../load-driver.js';
import type { BuiltInTransport } from '../built-in-settings.js';
import { perApp } from '../per-app.js';
import { checkServer } from './faults.js';
import { LEASE } from './names.js';
import { RedisConnection } from './redis-connection.js';
import { Sockets } from './sockets.js';

interface AppState {
  /** The lease of a connection that has ended. The next one cuts it short, so that its tasks need not wait. */
  staleLease?: string;
  warned?: string;
}

const stateOf = perApp((): AppState => ({}));

export const redisTransport: BuiltInTransport = {
  name: 'redis',
  schemes: ['redis', 'rediss'],
  address: { port: 6379, path: 'DB' },
  capabilities: { keepsEarlyTasks: true, inspection: true, delay: true, redeliveryLimit: true },
  async connect(appSettings, { url, signal, onLost }) {
    const [settings, state] = [{ ...appSettings, url }, stateOf(appSettings)];
    const { Redis } = await loadDriver('ioredis', () => import('ioredis'));
    signal.throwIfAborted();
    const sockets = new Sockets(Redis, settings);
    const abort = (): void => sockets.end(new Error('the attempt to connect was called off'));
    signal.addEventListener('abort', abort);
    try {
      const warning = checkServer(await sockets.start());
      if (warning && warning !== state.warned) settings.log.warn((state.warned = warning));
      if (state.staleLease) await sockets.call('del', [state.staleLease]);
      if (sockets.failure) throw sockets.failure;
    } catch (error) {
      sockets.end(error as Error);
      throw error;
    } finally {
      signal.removeEventListener('abort', abort);
    }
    const connection = new RedisConnection(sockets, settings);
    sockets.onLost = onLost;
    sockets.onEnd(() => (state.staleLease = LEASE + connection.workerName));
    return connection;
  },
};
