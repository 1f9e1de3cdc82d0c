import { LeaseClock } from '../../transport/kit/lease-clock.js';
import type { DatabaseMark } from '../../transport/outbox.js';
import { DATABASE_FINGERPRINT, DATABASE_IDENTITY } from './names.js';
import type { Sockets } from './sockets.js';

const EXPIRY = `clock_timestamp() + $1 * interval '1 ms'`;

export function leaseRanOut(): Error {
  return new Error('its lease ran out');
}

/** A connection's row on the server. It owns what the connection has taken, and runs out for good unless it is renewed in time. */
export class Session {
  readonly clock: LeaseClock;

  private constructor(
    readonly id: string,
    private readonly sockets: Sockets,
    private readonly lease: number,
  ) {
    this.clock = new LeaseClock(lease);
  }

  static async open(sockets: Sockets, lease: number): Promise<Session> {
    const { control, schema } = sockets;
    const [row] = await control.query(`INSERT INTO ${schema}.sessions (expires_at) VALUES (${EXPIRY}) RETURNING id`, [
      lease,
    ]);
    return new Session(row![0]!, sockets, lease);
  }

  /**
   * Resolves to the database's identity, and stores it as this session's consumer 0. A restart or a failover changes the
   * identity, and a transaction then knows the database by that row.
   */
  async markDatabase(): Promise<DatabaseMark> {
    const { control, schema } = this.sockets;
    const mark = `INSERT INTO ${schema}.consumers VALUES ($1, 0, ${DATABASE_IDENTITY}) RETURNING queue, ${DATABASE_FINGERPRINT}`;
    const [identity, fingerprint] = (await control.query(mark, [this.id]))[0]!;
    return { identity: identity!, fingerprint: fingerprint!, session: this.id };
  }

  /** Resolves to false if it has run out. */
  async renew(): Promise<boolean> {
    const { control, schema } = this.sockets;
    this.clock.renew();
    const update = `UPDATE ${schema}.sessions SET expires_at = ${EXPIRY} WHERE id = $2 AND expires_at > clock_timestamp() RETURNING id`;
    return (await control.query(update, [this.lease, this.id])).length > 0;
  }

  /** Gives back what dead workers held. */
  async endExpired(): Promise<void> {
    const { control, schema } = this.sockets;
    const expired = `SELECT id FROM ${schema}.sessions WHERE expires_at < now() AND id <> $1 FOR UPDATE SKIP LOCKED`;
    await control.query(`SELECT count(${schema}.end_session(id)) FROM (${expired}) expired`, [this.id]);
  }

  async end(): Promise<void> {
    await this.sockets.control.query(`SELECT ${this.sockets.schema}.end_session($1)`, [this.id]);
  }
}
