import type { Client, ClientConfig, QueryArrayResult } from 'pg';
import { inOneWrite } from '../../transport/kit/in-one-write.js';
import { endsConnection, explain, isUnreplicated, isWorthRepeating } from './faults.js';

export type Driver = { readonly Client: typeof Client };
/** Every value is text, whatever parsers the app has given the driver. */
export type Row = readonly (string | null)[];

const AS_TEXT = { getTypeParser: () => (text: string) => text } as ClientConfig['types'];
const MAX_REPEATS = 20;
const REOPEN_DELAY = 10_000;
const UNREPLICATED = 'a commit was cut short while it waited for the synchronous standby';

/** One connection to the server. It opens with its first statement, and runs them one at a time. */
export class Socket {
  /** Runs before the first statement. */
  prelude: string | undefined;
  /** Made only when it is needed, as the app's `stream` may connect as soon as the driver asks for it. */
  private current: Client | undefined;
  private reopensAt = 0;
  private last: Promise<unknown> = Promise.resolve();
  private running: Promise<unknown> | undefined;
  private failure: Error | undefined;

  constructor(
    private readonly driver: Driver,
    private readonly config: ClientConfig,
    /** The owner must answer by calling `destroy`. */
    private readonly onBroken: (cause: Error) => void,
    /** Runs its statements while the server lets no new connection in, as when all are taken or a token has expired. */
    private readonly substitute?: Socket,
  ) {}

  /** Only for a socket that has no substitute, and only once a statement has been answered. */
  get client(): Client {
    return this.current!;
  }

  query(text: string, values?: unknown[]): Promise<Row[]> {
    return this.inTurn(() => this.run(text, values));
  }

  /** Resolves to whether it has a connection of its own, which an open transaction needs. */
  reserve(): Promise<boolean> {
    return this.inTurn(async () => (await this.open()) !== undefined);
  }

  /** Does not wait behind a long line of statements, as any answer will do. */
  async ping(): Promise<void> {
    if (this.running) await Promise.allSettled([this.running]);
    else if (this.current) await this.query('SELECT 1');
    this.checkIntact();
  }

  async close(): Promise<void> {
    await this.last;
    if (!this.failure) await this.current?.end();
  }

  destroy(cause: Error): void {
    this.failure ??= cause;
    this.drop(cause);
  }

  private checkIntact(): void {
    if (this.failure) throw this.failure;
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const answer = this.last.then(() => (this.running = work()));
    this.last = answer.catch(() => undefined).then(() => (this.running = undefined));
    return answer;
  }

  private async run(text: string, values: unknown[] | undefined): Promise<Row[]> {
    const client = this.current ?? (await this.open());
    if (!client) return this.substitute!.query(text, values);
    for (let repeats = 0; ; repeats++) {
      this.checkIntact();
      try {
        const result = await ask(client, text, values);
        this.checkIntact();
        // Several statements have a result each.
        return (Array.isArray(result) ? result.at(-1)! : result).rows;
      } catch (error) {
        if (isWorthRepeating(error) && repeats < MAX_REPEATS) continue;
        if (endsConnection(error)) this.onBroken(explain(error as Error));
        throw this.failure ?? explain(error as Error);
      }
    }
  }

  /** Resolves to `undefined` where the substitute has to do. */
  private async open(): Promise<Client | undefined> {
    this.checkIntact();
    if (this.current || performance.now() < this.reopensAt) return this.current;
    try {
      const client = (this.current = new this.driver.Client({ ...this.config, types: AS_TEXT }));
      client.on('error', (error) => this.current === client && this.onBroken(error));
      client.on('notice', (notice) => isUnreplicated(notice) && this.onBroken(new Error(UNREPLICATED)));
      await client.connect();
      if (this.prelude) await client.query(this.prelude);
    } catch (cause) {
      if (!this.substitute) this.onBroken(cause as Error);
      this.checkIntact();
      this.drop(cause as Error);
      this.reopensAt = performance.now() + REOPEN_DELAY;
    }
    return this.current;
  }

  private drop(cause: Error): void {
    const client = this.current;
    this.current = undefined;
    // The driver settles what is pending only if the stream fails under it.
    client?.connection.stream.destroy(cause);
    void client?.end();
  }
}

type Result = QueryArrayResult<string[]>;

/** Older drivers write a statement's end apart from it. The server would keep its locks if we went silent in between. */
function ask(client: Client, text: string, values: unknown[] | undefined): Promise<Result | Result[]> {
  return inOneWrite(client.connection.stream, () => client.query<string[]>({ text, values, rowMode: 'array' }));
}
