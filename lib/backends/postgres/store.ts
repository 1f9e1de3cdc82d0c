import type { Store, StoreEntry } from '../../store/store.js';
import { COMMIT_DURABLY } from './durability.js';
import type { Sockets } from './sockets.js';

const EXPIRY = `coalesce(now() + $3::float8 * interval '1 ms', 'infinity')`;

export class PostgresStore implements Store {
  constructor(private readonly sockets: Sockets) {}

  async now(): Promise<number> {
    return Number((await this.sockets.control.query('SELECT extract(epoch FROM clock_timestamp()) * 1000'))[0]![0]);
  }

  async read(key: string): Promise<string | undefined> {
    const { writing, schema } = this.sockets;
    const [row] = await writing.query(`SELECT value FROM ${schema}.store WHERE key = $1 AND expires_at > now()`, [key]);
    return row?.[0] ?? undefined;
  }

  async swap(key: string, expected: string | undefined, next: StoreEntry | undefined): Promise<string | undefined> {
    if (expected === undefined && !next) return this.read(key);
    for (;;) {
      if (await this.change(key, expected, next)) return next?.value;
      const value = await this.read(key);
      if (value !== expected) return value;
    }
  }

  private async change(key: string, expected: string | undefined, next: StoreEntry | undefined): Promise<boolean> {
    const { writing, schema } = this.sockets;
    const changes = async (statement: string, ...values: unknown[]): Promise<boolean> =>
      (await writing.query(`${statement} RETURNING ${COMMIT_DURABLY}`, [key, ...values])).length > 0;
    const where = 'WHERE key = $1 AND expires_at > now() AND value =';
    if (!next) return changes(`DELETE FROM ${schema}.store ${where} $2`, expected);
    const set = `SET value = $2, expires_at = ${EXPIRY}`;
    if (expected !== undefined)
      return changes(`UPDATE ${schema}.store ${set} ${where} $4`, next.value, next.lifetime, expected);
    const insert = `INSERT INTO ${schema}.store VALUES ($1, $2, ${EXPIRY})`;
    return changes(
      `${insert} ON CONFLICT (key) DO UPDATE ${set} WHERE store.expires_at <= now()`,
      next.value,
      next.lifetime,
    );
  }
}
