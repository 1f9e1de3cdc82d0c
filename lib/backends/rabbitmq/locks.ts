import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel } from 'amqplib';
import type { ChannelPool } from './channel-pool.js';
import { codeOf, RESOURCE_LOCKED } from './faults.js';
import { lockOf } from './names.js';

const POLL = 50;

/** A lock for each queue, over all processes. It is an exclusive queue, which the broker frees if its holder dies. */
export class Locks {
  /** The broker lets a connection into its own exclusive queues, so this one's users take turns here. */
  private readonly inUse = new Set<string>();

  constructor(private readonly pool: ChannelPool) {}

  /** Resolves to false if another holder keeps it for all of `timeout`. */
  take(queue: string, timeout: number): Promise<boolean> {
    return poll(() => this.tryTake(queue), timeout);
  }

  async release(queue: string): Promise<void> {
    try {
      await this.pool.run((channel) => channel.deleteQueue(lockOf(queue)));
    } finally {
      this.inUse.delete(queue);
    }
  }

  /** Costs less than taking it, and needs no room for a queue. Resolves to false as `take` does. */
  awaitRelease(queue: string, timeout: number): Promise<boolean> {
    return poll(() => this.isFree(queue), timeout);
  }

  private async tryTake(queue: string): Promise<boolean> {
    if (this.inUse.has(queue)) return false;
    this.inUse.add(queue);
    let isTaken = false;
    try {
      isTaken = await this.unlessLocked((channel) =>
        channel.assertQueue(lockOf(queue), { exclusive: true, durable: false }),
      );
      return isTaken;
    } finally {
      if (!isTaken) this.inUse.delete(queue);
    }
  }

  /** The broker refuses to delete another's lock, and ignores a missing one. A passive declare would log an error for that. */
  private async isFree(queue: string): Promise<boolean> {
    if (this.inUse.has(queue)) return false;
    this.inUse.add(queue);
    try {
      return await this.unlessLocked((channel) => channel.deleteQueue(lockOf(queue)));
    } finally {
      this.inUse.delete(queue);
    }
  }

  private async unlessLocked(request: (channel: Channel) => Promise<unknown>): Promise<boolean> {
    try {
      await this.pool.run(request);
      return true;
    } catch (error) {
      if (codeOf(error) === RESOURCE_LOCKED) return false;
      throw error;
    }
  }
}

async function poll(succeeds: () => Promise<boolean>, timeout: number): Promise<boolean> {
  const deadline = performance.now() + timeout;
  while (!(await succeeds())) {
    if (performance.now() > deadline) return false;
    await sleep(POLL);
  }
  return true;
}
