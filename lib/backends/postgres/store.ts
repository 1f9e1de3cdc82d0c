import { Store, type Write, type WriteResult } from '../../store/store.js';
import { COMMIT_DURABLY } from './durability.js';
import type { Sockets } from './sockets.js';

const MAX_BATCH = 500;

/** A removal is an entry that has long expired, which the cleaner takes away. */
const EXPIRY = `CASE WHEN call ? 'entry'
  THEN coalesce(now() + (call #>> '{entry,lifetime}')::float8 * interval '1 ms', 'infinity') ELSE '-infinity' END`;

function allows(call: string, value: string): string {
  return `coalesce(${call} -> 'ifValueIn' @> jsonb_build_array(${value}), true)`;
}

/**
 * Carries out a JSON object of writes by key, and answers with one of results. Every replica locks the rows in jsonb's
 * order of keys, so batches do not deadlock. A write has no result if another one created its key at the same moment.
 *
 * A sequence would need a grant, so each lock counts in a row of its own. The count never falls behind the clock, so
 * that row may go after a few minutes.
 */
function writeStatement(table: string): string {
  return `WITH asked AS (
    SELECT key, call, found, ${allows('call', 'found')} AND (NOT call ? 'ifHeld' OR EXISTS (
      SELECT FROM ${table}
      WHERE key = call #>> '{ifHeld,key}' AND value = call #>> '{ifHeld,holder}' AND expires_at > now() FOR SHARE
    )) AS is_allowed
    FROM jsonb_each($1) AS calls (key, call) LEFT JOIN LATERAL (
      SELECT value AS found FROM ${table} WHERE key = calls.key AND expires_at > now() FOR UPDATE
    ) live ON true
  ), written AS (
    INSERT INTO ${table} SELECT key, coalesce(call #>> '{entry,value}', ''), ${EXPIRY} FROM asked WHERE is_allowed
    ON CONFLICT (key) DO UPDATE SET value = excluded.value, expires_at = excluded.expires_at
    WHERE ${allows('$1 -> store.key', 'CASE WHEN store.expires_at > now() THEN store.value END')}
    RETURNING key, $1 -> key ? 'isNumbered' AS is_numbered
  ), numbered AS (
    INSERT INTO ${table}
    SELECT 'number:' || key, (extract(epoch FROM clock_timestamp()) * 1e6)::bigint, now() + interval '5 min'
    FROM written WHERE is_numbered
    ON CONFLICT (key) DO UPDATE SET value = greatest(store.value::bigint + 1, excluded.value::bigint),
      expires_at = greatest(store.expires_at, excluded.expires_at)
    RETURNING substr(key, length('number:') + 1) AS key, value::bigint AS number
  )
  SELECT key, json_build_object('isWritten', true, 'number', number), ${COMMIT_DURABLY} FROM numbered
  UNION ALL SELECT key, json_build_object('isWritten', true), ${COMMIT_DURABLY} FROM written WHERE NOT is_numbered
  UNION ALL SELECT key, json_strip_nulls(json_build_object('isWritten', false, 'found', found)), ''
  FROM asked WHERE NOT is_allowed`;
}

/** Answers with rows of a key and its text. */
type Statement = (calls: Map<string, Write | undefined>) => Promise<Map<string, string>>;

/** Gives the calls that are made together, or while a statement runs, one statement. A batch has each key once. */
class Batches {
  private open: { readonly calls: Parameters<Statement>[0]; readonly answers: ReturnType<Statement> } | undefined;
  private last: Promise<unknown> = Promise.resolve();

  constructor(private readonly run: Statement) {}

  async add(key: string, write?: Write): Promise<string | undefined> {
    if (!this.open || this.open.calls.has(key) || this.open.calls.size >= MAX_BATCH) {
      const calls = new Map<string, Write | undefined>();
      const answers = this.last.then(() => {
        if (this.open?.calls === calls) this.open = undefined;
        return this.run(calls);
      });
      this.open = { calls, answers };
      this.last = Promise.allSettled([answers]);
    }
    this.open.calls.set(key, write);
    return (await this.open.answers).get(key);
  }
}

export class PostgresStore extends Store {
  private readonly reads: Batches;
  private readonly writes: Batches;
  private readonly writeAll: Statement;

  constructor(private readonly sockets: Sockets) {
    super();
    const select = `SELECT key, value FROM ${sockets.schema}.store WHERE key = ANY ($1) AND expires_at > now()`;
    const write = writeStatement(`${sockets.schema}.store`);
    this.writeAll = (calls) => this.query(write, JSON.stringify(Object.fromEntries(calls)));
    this.reads = new Batches((calls) => this.query(select, [...calls.keys()]));
    this.writes = new Batches(this.writeAll);
  }

  async now(): Promise<number> {
    return Number((await this.sockets.control.query('SELECT extract(epoch FROM clock_timestamp()) * 1000'))[0]![0]);
  }

  get(key: string): Promise<string | undefined> {
    return this.reads.add(key.toWellFormed());
  }

  async write(given: Write): Promise<WriteResult> {
    const write = { ...given, key: given.key.toWellFormed() };
    const { key, ifHeld } = write;
    for (;;) {
      // A statement does not see a row that it has changed, so a guarded write must not share one with a renewal.
      const result = ifHeld
        ? (await this.writeAll(new Map([[key, write]]))).get(key)
        : await this.writes.add(key, write);
      if (result) return JSON.parse(result) as WriteResult;
    }
  }

  private async query(statement: string, value: unknown): Promise<Map<string, string>> {
    return new Map((await this.sockets.writing.query(statement, [value])).map(([key, text]) => [key!, text!]));
  }
}
