import { onAbort } from '../../util/on-abort.js';
import { BrokerFault } from '../../transport/broker-fault.js';
import type { ConnectAttempt } from '../../transport/definition.js';
import type { BuiltInSettings } from '../built-in-settings.js';
import { loadPg } from '../drivers.js';
import { clientConfigOf } from './client-config.js';
import { findUnlogged } from './durability.js';
import { explainLogin } from './login-faults.js';
import { migrate } from './migrate.js';
import { PostgresConnection, type Server } from './postgres-connection.js';
import { DEFAULT_SCHEMA } from './names.js';
import { checkRowSecurity } from './row-security.js';
import { Session } from './session.js';
import type { Socket } from './socket.js';
import { Sockets } from './sockets.js';
import { waitsForStandby } from './standby.js';

const OLDEST_VERSION = 13;
const NO_STANDBY =
  'Commits wait for a synchronous standby that does not answer. Start it, or clear synchronous_standby_names.';

export async function connect(
  { driverOptions, lease, prefix, postgres: { schema = DEFAULT_SCHEMA }, pythonPackage, isReadOnly }: BuiltInSettings,
  { url, signal, onLost }: ConnectAttempt,
): Promise<PostgresConnection> {
  if (pythonPackage !== undefined)
    throw new BrokerFault("Python's protobunny has no PostgreSQL backend. Remove pythonPackage.");
  const driver = await loadPg();
  const sockets = new Sockets(driver, clientConfigOf(driver, url, driverOptions), schema);
  signal.throwIfAborted();
  const stopListening = onAbort(signal, () => sockets.end());
  try {
    const server = await describe(sockets.control);
    const opening = openSession(sockets, server, schema, lease, isReadOnly);
    // Behind a pooler, the process may be another client's by now.
    if (!server.isPooled && (await waitsForStandby(opening, sockets, server.pid))) {
      // An app tries again, as the standby may come back. A command must not.
      throw isReadOnly ? new BrokerFault(NO_STANDBY) : new Error(NO_STANDBY);
    }
    const session = await opening;
    const unlogged = await findUnlogged(sockets.control, schema);
    const mark = await session.markDatabase();
    const connection = new PostgresConnection(sockets, session, { ...server, mark }, { lease, prefix }, unlogged);
    sockets.onLost = onLost;
    return connection;
  } catch (error) {
    sockets.end();
    throw explainLogin(error as Error, driverOptions);
  } finally {
    stopListening();
  }
}

async function openSession(
  sockets: Sockets,
  server: Server,
  schema: string,
  lease: number,
  isReadOnly: boolean | undefined,
): Promise<Session> {
  await migrate(sockets.control, schema, isReadOnly);
  await checkRowSecurity(sockets.control, schema);
  if (!server.isPooled) await sockets.endWhenLost(lease);
  return Session.open(sockets, lease);
}

async function describe(socket: Socket): Promise<Server & { pid: string }> {
  const [row] = await socket.query(`SELECT current_setting('server_version_num')::int / 10000, pg_is_in_recovery(),
    pg_backend_pid(), extract(epoch FROM pg_postmaster_start_time())`);
  const [version, isStandby, pid, startedAt] = row!;
  if (Number(version) < OLDEST_VERSION)
    throw new BrokerFault(`PostgreSQL ${version} is too old. Use ${OLDEST_VERSION} or later.`);
  if (isStandby === 't') throw new Error('it is a standby');
  // A pooler greets its clients with a process id of its own making.
  const isPooled = Number(pid) !== (socket.client as { processID?: number }).processID;
  return { startedAt: startedAt!, isPooled, pid: pid! };
}
