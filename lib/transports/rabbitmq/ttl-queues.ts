// RabbitMQ sets a new quorum queue's TTL last, and meanwhile tells any other client that the queue is declared. A packet
// that gets in then never expires. A queue expires only its head, so that packet blocks all behind it for good.
import type { Channel } from 'amqplib';
import type { ChannelPool } from './channel-pool.js';
import { isForbidden } from './faults.js';
import type { Locks } from './locks.js';

/** Declares the queues that delays pass through, so that none is bound before the broker has finished creating it. */
export class TtlQueues {
  /** One at a time, as each lock counts towards `max-queues`. */
  private lastCreation: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly pool: ChannelPool,
    private readonly locks: Locks,
  ) {}

  async declare(name: string, assertAndBind: (channel: Channel) => Promise<void>): Promise<void> {
    const check = (channel: Channel): Promise<unknown> => channel.checkQueue(name);
    const declare = (): Promise<void> => this.pool.declare(assertAndBind, check);
    if (await this.pool.find(check)) return ifAllowed(this.locks.awaitRelease(name)).then(declare);
    const creation = this.lastCreation.then(() => this.underLock(name, declare));
    this.lastCreation = Promise.allSettled([creation]);
    return creation;
  }

  private async underLock(name: string, declare: () => Promise<void>): Promise<void> {
    const isLocked = await ifAllowed(this.locks.take(name));
    try {
      await declare();
    } finally {
      if (isLocked) await this.locks.release(name);
    }
  }
}

/** Resolves to whether it was. A user with no right to locks goes on without them, as most such users only publish. */
async function ifAllowed(locking: Promise<void>): Promise<boolean> {
  try {
    await locking;
    return true;
  } catch (error) {
    if (isForbidden(error)) return false;
    throw error;
  }
}
