import { BrokerFault } from '../../transport/broker-fault.js';
import { Code, codeOf } from './faults.js';
import { OUR_MARK, quote } from './names.js';
import { ddlOf, hasFunction, SCHEMA_REVISION, SCHEMA_VERSION } from './schema.js';
import type { Socket } from './socket.js';

/** Needs no right to change the schema where that is up to date. */
export async function migrate(socket: Socket, schema: string, isReadOnly = false): Promise<void> {
  if (await isUpToDate(socket, schema)) return;
  if (isReadOnly) {
    throw new BrokerFault(
      `The database has no up-to-date schema ${schema}. Check --schema. To create or upgrade it, start the app, or run ` +
        'the output of "npx protobunny sql".',
    );
  }
  try {
    // At this level it sees what another replica did while it waited for the lock.
    await socket.query(`SET TRANSACTION ISOLATION LEVEL READ COMMITTED; ${ddlOf(schema)}`);
  } catch (error) {
    if (codeOf(error) !== Code.denied) throw error;
    throw new BrokerFault(
      `The schema ${schema} is missing or out of date, and this role may not change it. ` +
        'Run the output of "npx protobunny sql" as a role that may.',
      { cause: error },
    );
  }
}

async function isUpToDate(socket: Socket, schema: string): Promise<boolean> {
  const [found] = await socket.query(`SELECT ${hasFunction(schema, OUR_MARK)}, ${hasFunction(schema, 'revision')}`);
  const [isOurs, isRevised] = found!;
  if (isOurs !== 't') return false;
  const revisionCall = isRevised === 't' ? `${quote(schema)}.revision()` : '1';
  const [row] = await socket.query(`SELECT max(version), ${revisionCall} FROM ${quote(schema)}.version`);
  const [version, revision] = row!;
  if (Number(version) <= SCHEMA_VERSION) return Number(revision) >= SCHEMA_REVISION;
  throw new BrokerFault(
    `The schema ${schema} has version ${version}, and this release knows only ${SCHEMA_VERSION}. Upgrade nestjs-protobunny.`,
  );
}
