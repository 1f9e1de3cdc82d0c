import { BrokerFault } from '../../transport/broker-fault.js';
import type { Packet } from '../../transport/connection.js';
import type { JoinedTransaction, OurDatabase } from '../../transport/outbox.js';
import type { BuiltInSettings } from '../built-in-settings.js';
import { COMMIT_DURABLY } from './durability.js';
import { runnerOf, type Run } from './handles.js';
import { Publisher } from './publisher.js';
import { DEFAULT_SCHEMA, quote } from './names.js';

/** Shards often share a database's name. Every role may read the start time, on every hosted service. */
export const DATABASE_IDENTITY = `current_database() || ' on the server that started at ' || to_char(pg_postmaster_start_time() AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS.US')`;
const IS_SAME_TRANSACTION = 'pg_current_xact_id()::text = $1::text';

const base64 = (data: string | Buffer): string =>
  (typeof data === 'string' ? Buffer.from(data) : data).toString('base64');
const bytesIn = (parameter: string): string => `decode(${parameter}::text, 'base64')`;
const textIn = (parameter: string): string => `convert_from(${bytesIn(parameter)}, 'UTF8')`;

export function joinTransaction(handle: unknown, settings: BuiltInSettings, database: OurDatabase): JoinedTransaction {
  return new PostgresTransaction(handle, settings.postgres.schema ?? DEFAULT_SCHEMA, database);
}

/**
 * Asks for the transaction's id at once, and writes only under that same id. So nothing is written through a pool, a
 * client that is in no transaction, or one whose transaction has ended meanwhile.
 */
class PostgresTransaction implements JoinedTransaction {
  readonly writer: Publisher;
  private readonly runner: Run;
  private running: Promise<unknown> | undefined;
  private readonly id: Promise<string>;
  private readonly schema: string;

  constructor(handle: unknown, schema: string, database: OurDatabase) {
    this.runner = runnerOf(handle);
    this.schema = quote(schema);
    this.id = this.identify(database);
    // A middleware may end the publish, and then nothing waits for it.
    this.id.catch(() => undefined);
    this.writer = new Publisher(async (targets, picks, starts, sizes, bytes) => {
      const send = `${this.schema}.send(${textIn('$2')}::json, $3::text::int[], $4::text::int[], $5::text::int[], ${bytesIn('$6')})`;
      await this.write(`SELECT ${send} AS queues, ${COMMIT_DURABLY} WHERE ${IS_SAME_TRANSACTION}`, [
        base64(targets),
        picks,
        starts,
        sizes,
        base64(bytes),
      ]);
    });
  }

  get isBusy(): boolean {
    return this.running !== undefined || this.writer.isBusy;
  }

  addToOutbox(queue: string, topic: string, packet: Packet): Promise<void> {
    return this.writer.addToOutbox(queue, topic, packet);
  }

  async claim(queue: string, messageId: string, lifetime: number): Promise<boolean> {
    const { claims } = await this.write(
      `WITH claimed AS (
         INSERT INTO ${this.schema}.inbox
         SELECT ${textIn('$2')}, ${textIn('$3')}, clock_timestamp() + $4::text::float8 * interval '1 ms' WHERE ${IS_SAME_TRANSACTION}
         ON CONFLICT (queue, message_id) DO UPDATE SET expires_at = excluded.expires_at WHERE inbox.expires_at <= clock_timestamp()
         RETURNING 1
       ) SELECT (SELECT count(*) FROM claimed)::int AS claims, ${COMMIT_DURABLY} WHERE ${IS_SAME_TRANSACTION}`,
      [base64(queue), base64(messageId.replaceAll('\0', '\\0')), String(lifetime)],
    );
    return Number(claims) > 0;
  }

  /** A client takes one statement at a time. */
  private run(text: string, values: string[]): ReturnType<Run> {
    const answer = this.running?.then(() => this.runner(text, values)) ?? this.runner(text, values);
    const end = (): unknown => this.running === ended && (this.running = undefined);
    const ended: Promise<unknown> = (this.running = answer.then(end, end));
    return answer;
  }

  private async identify(database: OurDatabase): Promise<string> {
    const asking = this.run(`SELECT pg_current_xact_id()::text AS id, ${DATABASE_IDENTITY} AS database`, []);
    const [[row], known] = await Promise.all([asking, database(false)]);
    // The server may have restarted since.
    const ours = row?.database === known ? known : await database(true);
    if (row?.database === ours) return String(row.id);
    throw new BrokerFault(
      `The transaction is in the database ${String(row?.database)}, and our tables are in ${ours}. Set outbox.url to the first.`,
    );
  }

  private async write(text: string, values: string[]): Promise<Record<string, unknown>> {
    const [row] = await this.run(text, [await this.id, ...values]);
    if (row) return row;
    throw new BrokerFault(
      'The transaction is not open, so nothing was written. Pass the handle of the transaction itself, not its pool or ' +
        'data source, and await this call before it ends.',
    );
  }
}
