import type { Deposit, Outbox, OutboxStats, Verdict } from '../outbox.js';
import { unpack } from './packets.js';
import { Owner } from './schema.js';
import type { Sockets } from './sockets.js';
import { DATABASE_IDENTITY } from './transaction.js';
import type { Wakeups } from './wakeups.js';

const MAX_TAKE = { packets: 500, bytes: 16 * 1024 * 1024 };
const AGE = 'extract(epoch FROM clock_timestamp() - stored_at) * 1000';

/** Reads an outbox, which is a queue like any other, under a lock that ends with its holder. That keeps the order. */
export class OutboxReader implements Outbox {
  constructor(
    private readonly sockets: Sockets,
    private readonly wakeups: Wakeups,
    private readonly lease: number,
    private readonly onRemoved: (count: number) => void,
  ) {}

  async identify(): Promise<string> {
    return (await this.sockets.control.query(`SELECT ${DATABASE_IDENTITY}`))[0]![0]!;
  }

  watch(outbox: string, onWaiting: () => void): Promise<void> {
    return this.wakeups.watch(outbox, onWaiting);
  }

  async take(
    outbox: string,
    except: readonly string[],
    forward: (deposits: readonly Deposit[]) => Promise<readonly Verdict[]>,
  ): Promise<void> {
    const { working, schema } = this.sockets;
    try {
      // The timeout frees the lock of a process whose host has died. A commit that is lost only repeats messages.
      await working.query(`BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL synchronous_commit = off;
        SET LOCAL idle_in_transaction_session_timeout = ${Math.ceil(this.lease)};
        SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL jit = off`);
      const [lock] = await working.query('SELECT pg_try_advisory_xact_lock(hashtextextended($1, 0))', [
        schema + outbox,
      ]);
      if (lock![0] === 't') await this.forwardOldest(outbox, except, forward);
      await working.query('COMMIT');
    } catch (error) {
      // That also ends the transaction.
      this.sockets.lose(error as Error);
      throw error;
    }
  }

  async stats(outbox: string): Promise<OutboxStats> {
    const { slow, schema } = this.sockets;
    const of = (owner: number): string => `FROM ${schema}.messages WHERE queue = $1 AND owner = ${owner}`;
    const [row] = await slow.query(
      `SELECT (SELECT count(*) ${of(Owner.waiting)}), (SELECT ${AGE} ${of(Owner.waiting)} ORDER BY id LIMIT 1), (SELECT count(*) ${of(Owner.delayed)})`,
      [outbox],
    );
    return { waiting: Number(row![0]), age: Math.round(Number(row![1])), refused: Number(row![2]) };
  }

  private async forwardOldest(...[outbox, except, forward]: Parameters<Outbox['take']>): Promise<void> {
    const { working, schema } = this.sockets;
    const messages = `${schema}.messages`;
    const isWaiting = `queue = $1 AND owner = ${Owner.waiting}`;
    await working.query(
      `UPDATE ${messages} SET owner = ${Owner.waiting} WHERE queue = $1 AND owner = ${Owner.delayed} AND due_at <= now()`,
      [outbox],
    );
    const rows = await working.query(
      `SELECT id, topic, encode(packet, 'base64'), ${AGE} FROM (
         SELECT *, sum(length(packet)) OVER (ORDER BY id) - length(packet) AS bytes_before FROM ${messages}
         WHERE ${isWaiting} AND topic <> ALL ($2) ORDER BY id LIMIT ${MAX_TAKE.packets}
       ) oldest WHERE bytes_before < ${MAX_TAKE.bytes} ORDER BY id`,
      [outbox, except],
    );
    if (rows.length === 0) return;
    const verdicts = await forward(
      rows.map(([id, topic, packet, age]) => ({
        topic: topic!,
        packet: unpack(packet!, `${topic}:${id}`),
        age: Number(age),
      })),
    );
    const idsOf = (verdict: Verdict): unknown[] =>
      rows.filter((_, index) => verdicts[index] === verdict).map(([id]) => id);
    await working.query(
      `WITH sent AS (DELETE FROM ${messages} WHERE ${isWaiting} AND id = ANY ($2))
       UPDATE ${messages} SET owner = ${Owner.delayed}, due_at = now() + interval '1 minute' WHERE ${isWaiting} AND id = ANY ($3)`,
      [outbox, idsOf('sent'), idsOf('refused')],
    );
    this.onRemoved(rows.length);
  }
}
