import { STEP, type JobStarter } from '../../store/jobs.js';
import { BrokerFault } from '../../transport/broker-fault.js';
import type { Packet } from '../../transport/connection.js';
import type { JoinedTransaction, OurDatabase } from '../../transport/outbox.js';
import type { BuiltInSettings } from '../built-in-settings.js';
import { runnerOf, type Run } from './handles.js';
import { Names } from './jobs/rows.js';
import { startJobs, startSets, type StartRequest } from './jobs/starts.js';
import { Publisher, type SendArguments, type Target } from './publisher.js';
import { DATABASE_IDENTITY, DEFAULT_SCHEMA, quote, textIn } from './names.js';

/** What the SQL functions `send_in`, `claim_in` and `start_jobs_in` answer. They have written if there is an `outcome`. */
interface Answer<Outcome> {
  readonly transaction: string;
  /** Set where that is not ours. */
  readonly database?: string;
  readonly outcome?: Outcome;
}

const base64 = (data: string | Buffer): string =>
  (typeof data === 'string' ? Buffer.from(data) : data).toString('base64');

export function joinTransaction(
  handle: unknown,
  settings: BuiltInSettings,
  database: OurDatabase | undefined,
): JoinedTransaction {
  if (database?.refusal) throw new BrokerFault(database.refusal);
  return new PostgresTransaction(handle, quote(settings.postgres.schema ?? DEFAULT_SCHEMA), settings.prefix, database);
}

/**
 * Writes only inside the app's open transaction, and so never through a pool, or after a rollback. The first statement is
 * queued before the caller goes on, and learns the transaction's id. Each later one writes only under that id. The first
 * writes too if the transaction has written before, as only an open one has an id by then.
 */
class PostgresTransaction implements JoinedTransaction {
  readonly writer = new Publisher(
    (...values) => this.send(...values),
    () => !this.id,
  );
  private readonly runner: Run;
  private running: Promise<unknown> | undefined;
  private id: Promise<string> | undefined;
  /** The schema is of a release without jobs, and our connection has not upgraded it yet. */
  private lacksJobs = false;

  constructor(
    handle: unknown,
    private readonly schema: string,
    private readonly prefix: string,
    /** `undefined` until we have reached it. Any database with our tables then passes. */
    private readonly database: OurDatabase | undefined,
  ) {
    this.runner = runnerOf(handle);
    // A call of a function that is not there would end the transaction, with an error that explains little.
    if (!database?.isProven) this.pin();
  }

  get isBusy(): boolean {
    return this.running !== undefined || this.writer.isBusy;
  }

  /** The transport's contract cannot name the store's, so `JoinedTransaction` does not list it. */
  get jobs(): JobStarter {
    const names = new Names(this.prefix);
    const send = (request: StartRequest): Promise<unknown> => this.sendStart(request);
    return {
      start: (jobs) => startJobs(send, names, jobs),
      startSet: async (set) => {
        // A transaction's first statement may have to be sent twice, so a large set lets a short one go first.
        if (set.jobs.length > STEP) this.pin();
        return (await startSets(send, names, [set]))[0]!;
      },
    };
  }

  pin(): void {
    if (!this.id) this.remember(this.identify());
  }

  addToOutbox(queue: string, topic: string, packet: Packet): Promise<void> {
    return this.writer.addToOutbox(queue, topic, packet);
  }

  async claim(queue: string, messageId: string, lifetime: number): Promise<boolean> {
    const values = [base64(queue), base64(messageId.replaceAll('\0', '\\0')), String(lifetime)];
    return (await this.write<boolean>('claim_in', values)).outcome;
  }

  async firstStored(keys: readonly string[]): Promise<string | undefined> {
    this.pin();
    await this.id;
    const [row] = await this.run(
      `SELECT value FROM json_array_elements_text(${textIn('$1::text')}::json) WITH ORDINALITY AS keys (key, place)
       JOIN ${this.schema}.store USING (key) WHERE expires_at > now() ORDER BY place LIMIT 1`,
      [base64(JSON.stringify(keys))],
    );
    return row?.value as string | undefined;
  }

  private async send(...[targets, picks, starts, sizes, bytes]: SendArguments): Promise<void> {
    const packets = base64(bytes);
    // Nothing has been asked yet, so the batch has one packet.
    const target = this.id ? undefined : (JSON.parse(targets) as Target[])[0];
    if (target && !target.delay && (await this.sendOne(target, packets))) return;
    const values = [base64(targets), picks, starts, sizes, packets];
    const { transaction, outcome } = await this.write<[queue: string, firstId: string][]>('send_in', values);
    for (const [queue, firstId] of outcome) this.database?.announce(transaction, queue, firstId);
  }

  private async sendStart({ operation, asked, jobs, bytes }: StartRequest): Promise<unknown> {
    if (asked.replacing?.length) {
      throw new BrokerFault(
        'A job cannot be replaced in a transaction, as its worker would wait for that. Leave the transaction out.',
      );
    }
    const values = [operation, base64(JSON.stringify(asked)), base64(jobs), base64(bytes)];
    const { transaction, outcome } = await this.write('start_jobs_in', values);
    for (const queue of asked.queues) this.database?.announce(transaction, queue, '0');
    return outcome;
  }

  /** Resolves to whether it has written. */
  private async sendOne({ topic, queue, routes }: Target, packet: string): Promise<boolean> {
    const database = this.database!;
    const values = [database.mark.fingerprint, base64(topic), packet];
    if (queue) values.push(base64(queue), routes ?? '');
    const call = queue ? 'enqueue_one($1, $2, $3, $4, $5)' : 'publish_one($1, $2, $3)';
    const answering = this.run(`SELECT ${this.schema}.${call} AS answer`, values);
    const lines = answering.then((rows) => answerIn(rows).split('\n'));
    this.remember(lines.then(([transaction]) => transaction!));
    const [transaction, ...copies] = await lines;
    for (const copy of copies) {
      const space = copy.indexOf(' ');
      if (copy) database.announce(transaction!, copy.slice(space + 1), copy.slice(0, space));
    }
    return copies.length > 0;
  }

  private async write<Outcome>(name: string, values: string[]): Promise<{ transaction: string; outcome: Outcome }> {
    let answer: Answer<Outcome> | undefined;
    if (!this.id) {
      const first = this.call<Outcome>(name, '', values);
      this.remember(first.then(({ transaction }) => transaction));
      answer = await first;
    }
    if (answer?.outcome === undefined) answer = await this.call(name, await this.id!, values);
    const { transaction, outcome } = answer;
    if (outcome !== undefined) return { transaction, outcome };
    throw new BrokerFault(
      'The transaction is not open, so nothing was written. Pass the handle of the transaction itself, not its pool or ' +
        'data source, and await this call before it ends.',
    );
  }

  private async call<Outcome>(name: string, id: string, own: string[]): Promise<Answer<Outcome>> {
    const { database } = this;
    if (name === 'start_jobs_in' && this.lacksJobs) throw this.outOfDate();
    const values = [id, base64(database?.mark.identity ?? ''), database?.mark.session ?? '', ...own];
    const parameters = values.map((_, index) => `$${index + 1}`).join();
    const rows = await this.run(`SELECT ${this.schema}.${name}(${parameters}) AS answer`, values);
    const answer = JSON.parse(answerIn(rows)) as Answer<Outcome>;
    if (answer.database) throw this.elsewhere(answer.database);
    if (database && answer.outcome !== undefined) database.isProven = true;
    return answer;
  }

  private async identify(): Promise<string> {
    const [row] = await this.run(
      `SELECT pg_current_xact_id()::text AS id, ${DATABASE_IDENTITY} AS database, to_regproc('${this.schema}.send_in')::text AS ours,
         to_regproc('${this.schema}.start_jobs_in')::text AS jobs`,
      [],
    );
    if (typeof row?.database !== 'string') throw notRows();
    this.lacksJobs = !row.jobs;
    if (row.ours) return String(row.id);
    if (this.database && this.database.mark.identity !== row.database) throw this.elsewhere(row.database);
    throw this.outOfDate();
  }

  private outOfDate(): Error {
    return new BrokerFault(
      `The transaction's database has no up-to-date schema ${this.schema}. The app creates that when it connects, so ` +
        'await connect() first, or run the output of "npx protobunny sql".',
    );
  }

  private remember(id: Promise<string>): void {
    this.id = id;
    // Nothing may wait for it, as when a middleware ends the publish.
    id.catch(() => undefined);
  }

  /** A client takes one statement at a time. */
  private run(text: string, values: string[]): ReturnType<Run> {
    const answer = this.running?.then(() => this.runner(text, values)) ?? this.runner(text, values);
    const end = (): unknown => this.running === ended && (this.running = undefined);
    const ended: Promise<unknown> = (this.running = answer.then(end, end));
    return answer;
  }

  private elsewhere(database: string): Error {
    return new BrokerFault(
      `The transaction is in the database ${database}, and our tables are in ${this.database!.mark.identity}. ` +
        'Set outbox.url to the first. If that is our server after a restart, try again once the app has reconnected.',
    );
  }
}

function answerIn([row]: Record<string, unknown>[]): string {
  if (typeof row?.answer !== 'string') throw notRows();
  return row.answer;
}

function notRows(): Error {
  return new BrokerFault("The transaction's query must resolve to the rows, each an object with the columns' names.");
}
