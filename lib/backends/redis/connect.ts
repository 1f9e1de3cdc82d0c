import { isBrokerFault } from '../../transport/broker-fault.js';
import type { BuiltInSettings, ConnectionSettings } from '../built-in-settings.js';
import type { ConnectAttempt } from '../../transport/definition.js';
import { loadIoredis } from '../drivers.js';
import { perApp } from '../per-app.js';
import { checkScheme } from './check-scheme.js';
import { Cluster } from './cluster/cluster.js';
import { isClusterNode } from './cluster/nodes.js';
import { SingleServer, type Database } from './database.js';
import { urlOfNode, type Driver } from './dial.js';
import { checkServer } from './faults.js';
import { Primary } from './primary.js';
import { RedisConnection } from './redis-connection.js';
import type { ServerInfo } from './server-info.js';
import { Sockets } from './sockets.js';

/** How long one node of a cluster may take to answer, before the next is tried. */
const NODE_TIMEOUT = 2_000;

interface AppState {
  /** The leases of connections that have ended. The next one cuts them short, so that their tasks need not wait. */
  readonly staleLeases: Set<string>;
  /** What a cluster last named as its nodes, so that one URL is enough. */
  nodes: readonly string[];
  /** The replicas that each primary last had. After a failover they take a moment to find the new one. */
  replicas: number;
  /** Whether Redis has ever answered, which shows that the URL's scheme is right. */
  hasAnswered: boolean;
}

const stateOf = perApp((): AppState => ({ staleLeases: new Set(), nodes: [], replicas: 0, hasAnswered: false }));

export async function connect(appSettings: BuiltInSettings, attempt: ConnectAttempt): Promise<RedisConnection> {
  const state = stateOf(appSettings);
  const { Redis } = await loadIoredis();
  const urls = [attempt.url, ...state.nodes.map((node) => urlOfNode(attempt.url, node))];
  const failures: unknown[] = [];
  for (const url of urls) {
    attempt.signal.throwIfAborted();
    try {
      return await connectTo(Redis, { ...appSettings, url }, attempt, state);
    } catch (error) {
      if (isBrokerFault(error)) throw error;
      failures.push(error);
    }
  }
  throw failures[0];
}

async function connectTo(
  driver: Driver,
  settings: ConnectionSettings,
  { signal, onLost }: ConnectAttempt,
  state: AppState,
): Promise<RedisConnection> {
  const sockets = new Sockets(driver, settings);
  const abort = (): void => sockets.end(new Error('the attempt to connect was called off'));
  const giveUp = (): void => sockets.end(new Error(`no answer within ${NODE_TIMEOUT} ms`));
  const timer = state.nodes.length > 0 ? setTimeout(giveUp, NODE_TIMEOUT) : undefined;
  signal.addEventListener('abort', abort);
  try {
    const starting = sockets.start().finally(() => clearTimeout(timer));
    if (!state.hasAnswered) await checkScheme(starting, sockets.commands.options, signal);
    const info = await starting;
    state.hasAnswered = true;
    checkServer(info);
    const database = await openDatabase(sockets, settings, info, state.replicas);
    if (sockets.failure) throw sockets.failure;
    const connection = new RedisConnection(sockets, database, settings);
    sockets.onLost = onLost;
    endStaleLeases(state, database);
    sockets.onEnd(() => remember(state, connection, database));
    return connection;
  } catch (error) {
    sockets.end(error as Error);
    throw error;
  } finally {
    signal.removeEventListener('abort', abort);
  }
}

async function openDatabase(
  sockets: Sockets,
  settings: ConnectionSettings,
  info: ServerInfo,
  replicasBefore: number,
): Promise<Database> {
  if (await isClusterNode(sockets, info)) return Cluster.open(sockets, settings, replicasBefore);
  const server = new SingleServer(sockets, await Primary.open(sockets, settings, { replicasBefore }, info));
  await server.ping();
  return server;
}

function endStaleLeases({ staleLeases }: AppState, database: Database): void {
  // A lease that cannot be deleted runs out by itself.
  for (const key of staleLeases)
    void Promise.allSettled([database.call(key, 'del', [key]).then(() => staleLeases.delete(key))]);
}

function remember(state: AppState, connection: RedisConnection, database: Database): void {
  for (const key of connection.leaseKeys) state.staleLeases.add(key);
  state.replicas = Math.min(...[...database.primaries.values()].map(({ replicas }) => replicas));
  if (database instanceof Cluster) state.nodes = [...database.nodes.primaries, ...database.nodes.replicas];
}
