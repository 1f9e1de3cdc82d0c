import type { ClientConfig } from 'pg';
import { SocketGroup } from '../../transport/kit/socket-group.js';
import { quote } from './names.js';
import { Socket, type Driver } from './socket.js';

/** It needs PostgreSQL 14, and is not offered on Windows. */
const CHECK_SOCKET = `DO $$ BEGIN SET client_connection_check_interval = 1000; EXCEPTION WHEN OTHERS THEN NULL; END $$`;

/** Each opens only if it is needed. */
export class Sockets extends SocketGroup {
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

  constructor(driver: Driver, config: ClientConfig, schema: string) {
    super();
    const open = (): Socket => new Socket(driver, config, this.lose);
    [this.control, this.writing, this.working, this.slow] = [open(), open(), open(), open()];
    this.schema = quote(schema);
    this.onEnd(() => {
      for (const socket of [this.control, this.writing, this.working, this.slow]) socket.destroy(this.failure!);
    });
  }

  /** Otherwise a statement that waits for a lock outlives its socket, and each reconnect adds to them. */
  async endStatementsOfLostSockets(): Promise<void> {
    for (const socket of [this.writing, this.working, this.slow]) socket.prelude = CHECK_SOCKET;
    await this.control.query(CHECK_SOCKET);
  }

  async ping(): Promise<void> {
    await Promise.all([this.control.ping(), this.writing.ping(), this.working.ping()]);
  }

  /** Waits for the statements that were given, except slow ones. */
  async close(): Promise<void> {
    await Promise.all([this.control.close(), this.writing.close(), this.working.close()]);
  }
}
