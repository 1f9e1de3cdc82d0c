import { BrokerFault } from '../../transport/broker-fault.js';
import { Code, codeOf } from './faults.js';
import { quote } from './names.js';
import { ddlOf, OUR_MARK, SCHEMA_VERSION } from './schema.js';
import type { Socket } from './socket.js';

/** What `protobunny sql` prints. */
export function migrationOf(schema: string): string {
  return `${createSchema(schema)}\n\n${ddlOf(schema)}`;
}

/** Needs no right to change the schema where that is up to date. The socket must be idle, and is dropped if this fails. */
export async function migrate(socket: Socket, schema: string, isReadOnly = false): Promise<void> {
  if (await isUpToDate(socket, schema)) return;
  if (isReadOnly) {
    throw new BrokerFault(
      `The database has no up-to-date schema ${schema}. Check --schema, or start the app, which creates it.`,
    );
  }
  await socket.query('BEGIN ISOLATION LEVEL READ COMMITTED');
  await socket.query('SELECT pg_advisory_xact_lock(hashtextextended($1, 0))', [`protobunny migration of ${schema}`]);
  try {
    // Even IF NOT EXISTS takes the right to create schemas.
    const hasSchema = (await socket.query('SELECT 1 FROM pg_namespace WHERE nspname = $1', [schema])).length > 0;
    if (!(await isUpToDate(socket, schema))) await socket.query(hasSchema ? ddlOf(schema) : migrationOf(schema));
  } catch (error) {
    if (codeOf(error) !== Code.denied) throw error;
    throw new BrokerFault(
      `The schema ${schema} is missing or out of date, and this role may not change it. ` +
        'Run the output of "npx protobunny sql" as a role that may.',
      { cause: error },
    );
  }
  await socket.query('COMMIT');
}

function createSchema(schema: string): string {
  return `CREATE SCHEMA IF NOT EXISTS ${quote(schema)};`;
}

async function isUpToDate(socket: Socket, schema: string): Promise<boolean> {
  const marks = await socket.query(
    'SELECT 1 FROM pg_proc JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname = $1 AND proname = $2',
    [schema, OUR_MARK],
  );
  if (marks.length === 0) return false;
  const version = Number((await socket.query(`SELECT max(version) FROM ${quote(schema)}.version`))[0]![0]);
  if (version <= SCHEMA_VERSION) return version === SCHEMA_VERSION;
  throw new BrokerFault(
    `The schema ${schema} has version ${version}, and this release knows only ${SCHEMA_VERSION}. Upgrade nestjs-protobunny.`,
  );
}
