import type { ClientConfig } from 'pg';
import { quote } from './names.js';
import { Socket, type Driver } from './socket.js';

/** It needs PostgreSQL 14, and is not offered on Windows. */
const CHECK_SOCKET = `DO $$ BEGIN SET client_connection_check_interval = 1000; EXCEPTION WHEN OTHERS THEN NULL; END $$`;

/** A connection's sockets, which live and die together. Each opens only if it is needed. */
export class Sockets {
  /** For the lease, subscriptions and notifications. Nothing slow runs on it. */
  readonly control: Socket;
  /** For publishing and the store. */
  readonly writing: Socket;
  /** For taking and settling messages. */
  readonly working: Socket;
  /** For inspection and cleaning, which take as long as their data is large. */
  readonly slow: Socket;
  /** Quoted. */
  readonly schema: string;
  /** Why they can no longer be used. */
  failure: Error | undefined;
  onLost: ((cause: Error) => void) | undefined;
  private readonly ending = new AbortController();

  constructor(driver: Driver, config: ClientConfig, schema: string) {
    const open = (): Socket => new Socket(driver, config, this.lose);
    [this.control, this.writing, this.working, this.slow] = [open(), open(), open(), open()];
    this.schema = quote(schema);
  }

  /** Otherwise a statement that waits for a lock outlives its socket, and each reconnect adds to them. */
  async endStatementsOfLostSockets(): Promise<void> {
    for (const socket of [this.writing, this.working, this.slow]) socket.prelude = CHECK_SOCKET;
    await this.control.query(CHECK_SOCKET);
  }

  /** Calls `task` for as long as the connection lives, with this pause after each run. A failure ends the connection. */
  repeat(pause: number, task: () => Promise<unknown>): void {
    if (this.failure) return;
    const { signal } = this.ending;
    const cancel = (): void => clearTimeout(timer);
    const timer = setTimeout(() => {
      signal.removeEventListener('abort', cancel);
      task().then(() => this.repeat(pause, task), this.lose);
    }, pause).unref();
    signal.addEventListener('abort', cancel);
  }

  async ping(): Promise<void> {
    await Promise.all([this.control.ping(), this.writing.ping(), this.working.ping()]);
  }

  /** Waits for the statements that were given, except slow ones. */
  async close(): Promise<void> {
    await Promise.all([this.control.close(), this.writing.close(), this.working.close()]);
  }

  readonly lose = (cause: Error): void => {
    if (this.failure) return;
    this.failure = cause;
    this.ending.abort();
    this.onLost?.(cause);
    for (const socket of [this.control, this.writing, this.working, this.slow]) socket.destroy(cause);
  };

  destroy(): void {
    this.onLost = undefined;
    this.lose(new Error('the connection is closed'));
  }
}
