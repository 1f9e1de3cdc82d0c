import { Store, type Write, type WriteResult } from '../../store/store.js';
import type { Row } from './socket.js';
import type { Sockets } from './sockets.js';

const MAX_BATCH = 500;

/** PostgreSQL's text cannot hold a NUL, and the rows that begin with `number:` are the locks' counters. */
function storedKey(key: string): string {
  return key.toWellFormed().replace(/^number:|\p{Cc}/gu, (text) => `\x01${encodeURIComponent(text)}`);
}

/** Gives the calls that are made together, or while a statement runs, one statement. A batch has each key once. */
class Batches<Call> {
  private open: { readonly calls: Map<string, Call>; readonly rows: Promise<Map<unknown, Row>> } | undefined;
  private last: Promise<unknown> = Promise.resolve();

  /** @param run Answers with rows that begin with their key. */
  constructor(private readonly run: (calls: Map<string, Call>) => Promise<Row[]>) {}

  async add(key: string, call: Call): Promise<Row | undefined> {
    if (!this.open || (this.open.calls.get(key) ?? call) !== call || this.open.calls.size >= MAX_BATCH) {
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

  private async writeAll(writes: readonly Write[]): Promise<Row[]> {
    const { writing, schema } = this.sockets;
    const byKey = Object.fromEntries(writes.map((write) => [write.key, write]));
    const [row] = await writing.query(`CALL ${schema}.write_store($1, NULL)`, [JSON.stringify(byKey)]);
    return JSON.parse(row![0]!) as Row[];
  }
}
