import type { BuiltInTransport, ConnectionSettings } from '../built-in-settings.js';
import { loadDriver } from '../load-driver.js';
import { perApp } from '../per-app.js';
import { Cluster } from './cluster/cluster.js';
import { isClusterNode } from './cluster/nodes.js';
import { SingleServer, type Database } from './database.js';
import { urlOfNode } from './dial.js';
import { checkServer } from './faults.js';
import { Primary } from './primary.js';
import { RedisConnection } from './redis-connection.js';
import { Sockets } from './sockets.js';

interface AppState {
  /** The leases of connections that have ended. The next one cuts them short, so that their tasks need not wait. */
  readonly staleLeases: Set<string>;
  /** The nodes of a cluster that are still worth a try. */
  nodes: string[];
  warned?: string;
}

const stateOf = perApp((): AppState => ({ staleLeases: new Set(), nodes: [] }));

export const redisTransport: BuiltInTransport = {
  name: 'redis',
  schemes: ['redis', 'rediss'],
  address: { port: 6379, path: 'DB' },
  capabilities: { keepsEarlyTasks: true, inspection: true, delay: true, redeliveryLimit: true },
  async connect(appSettings, { url, signal, onLost }) {
    const state = stateOf(appSettings);
    const { Redis } = await loadDriver('ioredis', () => import('ioredis'));
    signal.throwIfAborted();
    // A cluster's own list of nodes comes first, so that one URL is enough. A node that does not answer leaves it.
    const node = state.nodes.shift();
    const settings = { ...appSettings, url: node === undefined ? url : urlOfNode(url, node) };
    const sockets = new Sockets(Redis, settings);
    const abort = (): void => sockets.end(new Error('the attempt to connect was called off'));
    signal.addEventListener('abort', abort);
    try {
      const info = await sockets.start();
      if (node !== undefined) state.nodes.unshift(node);
      const warning = checkServer(info);
      if (warning && warning !== state.warned) settings.log.warn((state.warned = warning));
      const database = await openDatabase(sockets, settings, info);
      if (sockets.failure) throw sockets.failure;
      const connection = new RedisConnection(sockets, database, settings);
      sockets.onLost = onLost;
      takeOver(state, database);
      sockets.onEnd(() => remember(state, connection, database));
      return connection;
    } catch (error) {
      sockets.end(error as Error);
      throw error;
    } finally {
      signal.removeEventListener('abort', abort);
    }
  },
};

async function openDatabase(sockets: Sockets, settings: ConnectionSettings, info: string): Promise<Database> {
  if (await isClusterNode(sockets, info)) return Cluster.open(sockets, settings);
  const server = new SingleServer(sockets, await Primary.open(sockets, settings));
  await server.ping();
  return server;
}

function takeOver({ staleLeases }: AppState, database: Database): void {
  // One that stays runs out by itself.
  for (const key of staleLeases)
    void Promise.allSettled([database.call(key, 'del', [key]).then(() => staleLeases.delete(key))]);
}

function remember(state: AppState, connection: RedisConnection, database: Database): void {
  for (const key of connection.lease.keys) state.staleLeases.add(key);
  if (database instanceof Cluster) state.nodes = [...database.nodes.primaries, ...database.nodes.replicas];
}
