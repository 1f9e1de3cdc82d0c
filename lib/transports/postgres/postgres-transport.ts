import { setTimeout as sleep } from 'node:timers/promises';
import { onAbort } from '../../util/on-abort.js';
import { BrokerFault } from '../broker-fault.js';
import type { BuiltInTransport } from '../built-in-settings.js';
import { loadPg } from '../drivers.js';
import { clientConfigOf } from './client-config.js';
import { migrate } from './migrate.js';
import { PostgresConnection, type Server } from './postgres-connection.js';
import { DEFAULT_SCHEMA } from './schema.js';
import { Session } from './session.js';
import type { Socket } from './socket.js';
import { Sockets } from './sockets.js';
import { PostgresTransaction } from './transaction.js';

const OLDEST_VERSION = 13;
const STANDBY_TIMEOUT = 2_000;

export const postgresTransport: BuiltInTransport = {
  name: 'postgres',
  schemes: ['postgres', 'postgresql'],
  address: { port: 5432, path: 'DB' },
  isStore: true,
  capabilities: {
    keepsEarlyTasks: true,
    inspection: true,
    delay: true,
    redeliveryLimit: true,
    broadcastBackpressure: true,
  },

  async connect(
    { driverOptions, lease, postgres: { schema = DEFAULT_SCHEMA }, pythonPackage, onlyLooks },
    { url, signal, onLost },
  ) {
    if (pythonPackage !== undefined)
      throw new BrokerFault("Python's protobunny has no PostgreSQL backend. Remove pythonPackage.");
    const driver = await loadPg();
    const sockets = new Sockets(driver, clientConfigOf(driver, url, driverOptions), schema);
    signal.throwIfAborted();
    const stopListening = onAbort(signal, () => sockets.destroy());
    try {
      const { lacksStandby, ...server } = await describe(sockets.control);
      await migrate(sockets.control, schema, onlyLooks);
      if (!server.isPooled) await sockets.endStatementsOfLostSockets();
      const opening = Session.open(sockets, lease);
      const session = await (lacksStandby ? Promise.race([opening, blameStandby(onlyLooks)]) : opening);
      const connection = new PostgresConnection(sockets, session, server, lease);
      sockets.onLost = onLost;
      return connection;
    } catch (error) {
      sockets.destroy();
      throw error;
    } finally {
      stopListening();
    }
  },

  joinTransaction: (handle, { postgres: { schema = DEFAULT_SCHEMA } }, database) =>
    new PostgresTransaction(handle, schema, database),
};

async function describe(socket: Socket): Promise<Server & { lacksStandby: boolean }> {
  const [row] = await socket.query(`SELECT current_setting('server_version_num')::int / 10000, pg_is_in_recovery(),
    pg_backend_pid(), extract(epoch FROM pg_postmaster_start_time()),
    current_setting('synchronous_standby_names') <> '' AND NOT EXISTS (SELECT FROM pg_stat_replication)`);
  const [version, isStandby, pid, startedAt, lacksStandby] = row!;
  if (Number(version) < OLDEST_VERSION)
    throw new BrokerFault(`PostgreSQL ${version} is too old. Use ${OLDEST_VERSION} or later.`);
  if (isStandby === 't') throw new Error('it is a standby');
  // A pooler greets its clients with a process id of its own making.
  const isPooled = Number(pid) !== (socket.client as { processID?: number }).processID;
  return { startedAt: startedAt!, isPooled, lacksStandby: lacksStandby === 't' };
}

/** A commit that waits for a missing standby would look like a server that is down. An app tries again, and a command ends. */
async function blameStandby(onlyLooks: boolean | undefined): Promise<never> {
  await sleep(STANDBY_TIMEOUT, undefined, { ref: false });
  throw new (onlyLooks ? BrokerFault : Error)(
    'Commits wait for a synchronous standby, and none is connected. Start one, or clear synchronous_standby_names.',
  );
}
