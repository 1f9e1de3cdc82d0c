// RabbitMQ logs an error for each question about a queue that does not exist, and most queues have no lanes. So whoever
// keeps asking leaves an exchange as a mark of the absence, and asks about that. Whoever declares the queue removes it.
import type { Channel, Replies } from 'amqplib';
import { backoff } from '../../util/waiting.js';
import type { ChannelPool } from './channel-pool.js';
import { isForbidden } from './faults.js';
import { absenceMarkOf } from './names.js';

/** Python, release 0.2 and an operator make queues without removing a mark, so the queue is still asked about at times. */
const TRUST_FOR = { first: 15_000, longest: 300_000 };

interface Absence {
  /** How often the queue was missing since it has had its mark. */
  readonly misses: number;
  readonly trustedUntil: number;
}

/** Counts queues that may not exist, and keeps that out of the broker's log. */
export class Absences {
  /** The value is `undefined` after the first miss, so that a command that asks only once leaves no mark. */
  private readonly missing = new Map<string, Absence | undefined>();
  private mayMark = true;

  constructor(private readonly pool: ChannelPool) {}

  /** `undefined` if there is no such queue. One that `isShared` is likely to be made by somebody else. */
  async check(name: string, isShared = false): Promise<Replies.AssertQueue | undefined> {
    const mark = absenceMarkOf(name);
    const known = this.missing.get(name);
    let isMarked = false;
    if (known) {
      isMarked = await this.pool.hasExchange(mark);
      if (isMarked && performance.now() < known.trustedUntil) return undefined;
    } else if (this.missing.has(name)) {
      // The mark comes before the check, so that whoever declares the queue after the check removes it.
      isMarked = await this.change((channel) =>
        channel.assertExchange(mark, 'fanout', { durable: false, internal: true }),
      );
    }
    const found = await this.pool.findQueue(name);
    if (found) {
      this.missing.delete(name);
      if (isMarked) await this.end(name);
      return found;
    }
    const misses = known && !isShared ? known.misses + 1 : 0;
    const trustedUntil = performance.now() + backoff(misses, TRUST_FOR);
    this.missing.set(name, isMarked ? { misses, trustedUntil } : undefined);
    return undefined;
  }

  /** Call it after declaring a queue, and before anything is stored in it. */
  async end(name: string): Promise<void> {
    this.missing.delete(name);
    await this.change((channel) => channel.deleteExchange(absenceMarkOf(name)));
  }

  private async change(work: (channel: Channel) => Promise<unknown>): Promise<boolean> {
    try {
      if (this.mayMark) await this.pool.run(work);
    } catch (error) {
      if (!isForbidden(error)) throw error;
      this.mayMark = false;
    }
    return this.mayMark;
  }
}
