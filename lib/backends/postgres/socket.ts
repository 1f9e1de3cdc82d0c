import { Socket as TcpSocket } from 'node:net';
import type { Client, ClientConfig } from 'pg';
import { endsConnection, explain, isWorthRepeating } from './faults.js';

export type Driver = { readonly Client: typeof Client };
/** Every value is text, whatever parsers the app has given the driver. */
export type Row = readonly (string | null)[];

const AS_TEXT = { getTypeParser: () => (text: string) => text } as ClientConfig['types'];
const MAX_REPEATS = 20;

/** One connection to the server. It opens with its first statement, and runs them one at a time. */
export class Socket {
  readonly client: Client;
  /** Runs before the first statement. */
  prelude: string | undefined;
  private readonly tcp = new TcpSocket();
  private opened: Promise<unknown> | undefined;
  private last: Promise<unknown> = Promise.resolve();
  private running: Promise<unknown> | undefined;
  private failure: Error | undefined;

  constructor(
    driver: Driver,
    config: ClientConfig,
    /** The owner must answer by calling `destroy`. */
    private readonly onBroken: (cause: Error) => void,
  ) {
    // With a socket of our own, it can be dropped at any stage.
    this.client = new driver.Client({ stream: () => this.tcp, ...config, types: AS_TEXT });
    this.client.on('error', onBroken);
  }

  query(text: string, values?: unknown[]): Promise<Row[]> {
    const answer = this.last.then(() => (this.running = this.run(text, values)));
    this.last = answer.catch(() => undefined).then(() => (this.running = undefined));
    return answer;
  }

  /** Does not wait behind a long line of statements, as any answer will do. */
  async ping(): Promise<void> {
    if (this.running) await Promise.allSettled([this.running]);
    else if (this.opened) await this.query('SELECT 1');
    if (this.failure) throw this.failure;
  }

  async close(): Promise<void> {
    await this.last;
    if (this.opened && !this.failure) await this.client.end();
  }

  destroy(cause: Error): void {
    this.failure ??= cause;
    // The driver settles what is pending only if the socket fails under it.
    this.tcp.destroy(this.opened && cause);
    if (this.opened) void this.client.end();
  }

  private async open(): Promise<void> {
    await this.client.connect();
    if (this.prelude) await this.client.query(this.prelude);
  }

  private async run(text: string, values: unknown[] | undefined): Promise<Row[]> {
    for (let repeats = 0; ; repeats++) {
      if (this.failure) throw this.failure;
      let isOpen = false;
      try {
        await (this.opened ??= this.open());
        isOpen = true;
        return (await this.client.query<string[]>({ text, values, rowMode: 'array' })).rows;
      } catch (error) {
        if (isWorthRepeating(error) && repeats < MAX_REPEATS) continue;
        if (!isOpen || endsConnection(error)) this.onBroken(explain(error as Error));
        throw this.failure ?? explain(error as Error);
      }
    }
  }
}
