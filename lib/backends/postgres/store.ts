import { Store, type Write, type WriteResult } from '../../store/store.js';
import { COMMIT_DURABLY } from './durability.js';
import type { Row } from './socket.js';
import type { Sockets } from './sockets.js';

const MAX_BATCH = 500;

/** A removal is an entry that has long expired, which the cleaner takes away. */
const EXPIRY = `CASE WHEN call ? 'entry'
  THEN coalesce(now() + (call #>> '{entry,lifetime}')::float8 * interval '1 ms', 'infinity') ELSE '-infinity' END`;

/** PostgreSQL's text cannot hold a NUL, and the rows that begin with `number:` are the locks' counters. */
function storedKey(key: string): string {
  return key.toWellFormed().replace(/^number:|\p{Cc}/gu, (text) => `\x01${encodeURIComponent(text)}`);
}

function allows(call: string, value: string): string {
  return `coalesce(${call} -> 'ifValueIn' @> jsonb_build_array(${value}), true)`;
}

/**
 * Carries out a JSON object of writes by key, and answers with a result for each key. Every replica locks the rows in
 * jsonb's order of keys, so batches do not deadlock. A write has no result if another created its key at that moment.
 * Planning takes longer than running, so it has only the parts that these writes need.
 *
 * A sequence would need a grant, so each lock counts in a row of its own. The count never falls behind the clock, so
 * that row need not outlast the lock's first lifetime.
 */
function writeStatement(table: string, writes: readonly Write[]): string {
  const isNumbered = writes.some((write) => write.isNumbered);
  const ifHeld = `AND EXISTS (SELECT FROM ${table}
    WHERE key = call #>> '{ifHeld,key}' AND value = call #>> '{ifHeld,holder}' AND expires_at > now() FOR SHARE)`;
  const numbered = `, numbered AS (
    INSERT INTO ${table}
    SELECT 'number:' || key, (extract(epoch FROM clock_timestamp()) * 1e6)::bigint, expires_at
    FROM written WHERE $1 -> key ? 'isNumbered'
    ON CONFLICT (key) DO UPDATE SET value = greatest(store.value::bigint + 1, excluded.value::bigint),
      expires_at = greatest(store.expires_at, excluded.expires_at)
    RETURNING substr(key, length('number:') + 1) AS key, value
  )`;
  return `WITH asked AS (
    SELECT key, call, found, ${allows('call', 'found')} ${writes[0]!.ifHeld ? ifHeld : ''} AS is_allowed
    FROM jsonb_each($1) AS calls (key, call) LEFT JOIN LATERAL (
      SELECT value AS found FROM ${table} WHERE key = calls.key AND expires_at > now() FOR UPDATE
    ) live ON true
  ), written AS (
    INSERT INTO ${table} SELECT key, coalesce(call #>> '{entry,value}', ''), ${EXPIRY} FROM asked WHERE is_allowed
    ON CONFLICT (key) DO UPDATE SET value = excluded.value, expires_at = excluded.expires_at
    WHERE ${allows('$1 -> store.key', 'CASE WHEN store.expires_at > now() THEN store.value END')}
    RETURNING key, expires_at, ${COMMIT_DURABLY}
  ) ${isNumbered ? numbered : ''}
  SELECT key, 'written', NULL FROM written
  ${isNumbered ? `WHERE NOT $1 -> key ? 'isNumbered' UNION ALL SELECT key, 'written', value FROM numbered` : ''}
  UNION ALL SELECT key, 'refused', found FROM asked WHERE NOT is_allowed`;
}

/** Gives the calls that are made together, or while a statement runs, one statement. A batch has each key once. */
class Batches<Call> {
  private open: { readonly calls: Map<string, Call>; readonly rows: Promise<Map<unknown, Row>> } | undefined;
  private last: Promise<unknown> = Promise.resolve();

  /** @param run Answers with rows that begin with their key. */
  constructor(private readonly run: (calls: Map<string, Call>) => Promise<Row[]>) {}

  async add(key: string, call: Call): Promise<Row | undefined> {
    if (!this.open || this.open.calls.has(key) || this.open.calls.size >= MAX_BATCH) {
      const calls = new Map<string, Call>();
      const rows = this.last.then(async () => {
        if (this.open?.calls === calls) this.open = undefined;
        return new Map((await this.run(calls)).map((row) => [row[0], row]));
      });
      this.open = { calls, rows };
      this.last = Promise.allSettled([rows]);
    }
    this.open.calls.set(key, call);
    return (await this.open.rows).get(key);
  }
}

export class PostgresStore extends Store {
  private readonly reads = new Batches<undefined>((calls) => this.getAll([...calls.keys()]));
  private readonly writes = new Batches<Write>((calls) => this.writeAll([...calls.values()]));

  constructor(private readonly sockets: Sockets) {
    super();
  }

  async now(): Promise<number> {
    return Number((await this.sockets.control.query('SELECT extract(epoch FROM clock_timestamp()) * 1000'))[0]![0]);
  }

  async get(key: string): Promise<string | undefined> {
    return (await this.reads.add(storedKey(key), undefined))?.[1] ?? undefined;
  }

  async write(given: Write): Promise<WriteResult> {
    const ifHeld = given.ifHeld && { ...given.ifHeld, key: storedKey(given.ifHeld.key) };
    const write = { ...given, key: storedKey(given.key), ifHeld };
    for (;;) {
      // A statement cannot lock a row that it has changed, so a guarded write must not share one with a renewal.
      const row = write.ifHeld ? (await this.writeAll([write]))[0] : await this.writes.add(write.key, write);
      if (!row) continue;
      const [, result, value] = row;
      return result === 'written'
        ? { isWritten: true, number: Number(value) }
        : { isWritten: false, found: value ?? undefined };
    }
  }

  private getAll(keys: readonly string[]): Promise<Row[]> {
    const { writing, schema } = this.sockets;
    return writing.query(`SELECT key, value FROM ${schema}.store WHERE key = ANY ($1) AND expires_at > now()`, [keys]);
  }

  private writeAll(writes: readonly Write[]): Promise<Row[]> {
    const { writing, schema } = this.sockets;
    const byKey = Object.fromEntries(writes.map((write) => [write.key, write]));
    return writing.query(writeStatement(`${schema}.store`, writes), [JSON.stringify(byKey)]);
  }
}
