// RabbitMQ sets a new quorum queue's TTL last, and meanwhile tells any other client that the queue is declared. A packet
// that gets in then never expires. A queue expires only its head, so that packet blocks all behind it for good.
import type { Channel } from 'amqplib';
import type { Absences } from './absences.js';
import type { ChannelPool } from './channel-pool.js';
import { ignoreForbidden } from './faults.js';
import type { Locks } from './locks.js';
import type { NewQueues } from './new-queues.js';

/** Longer than the broker takes to create a queue. A holder that is frozen keeps its lock for minutes. */
const LOCK_TIMEOUT = 10_000;

/**
 * Declares the queues that delays pass through, so that none is bound before the broker has finished creating it.
 * A user with no right to locks goes on without them. Most such users only publish, and so bind nothing.
 */
export class TtlQueues {
  /** A connection creates one at a time, as each lock counts towards `max-queues`. */
  private lastCreation: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly pool: ChannelPool,
    private readonly locks: Locks,
    private readonly newQueues: NewQueues,
    private readonly absences: Absences,
  ) {}

  async declare(name: string, assertAndBind: (channel: Channel) => Promise<unknown>): Promise<void> {
    const check = (channel: Channel): Promise<unknown> => channel.checkQueue(name);
    const declare = (): Promise<void> =>
      this.pool.declare((channel) => assertAndBind(channel).then(() => this.newQueues.note()), check);
    if (await this.pool.find(check)) {
      // It may be there and still unfinished.
      await this.locks.awaitRelease(name, LOCK_TIMEOUT).catch(ignoreForbidden);
      return declare();
    }
    const creation = this.lastCreation.then(() => this.underLock(name, declare));
    this.lastCreation = Promise.allSettled([creation]);
    return creation;
  }

  private async underLock(name: string, declare: () => Promise<void>): Promise<void> {
    const isLocked = await this.locks.take(name, LOCK_TIMEOUT).catch(ignoreForbidden);
    try {
      await declare();
      await this.absences.end(name);
    } finally {
      if (isLocked) await this.locks.release(name);
    }
  }
}
