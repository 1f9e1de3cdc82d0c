import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel } from 'amqplib';
import type { ChannelPool } from './channel-pool.js';
import { codeOf, RESOURCE_LOCKED } from './faults.js';
import { lockOf } from './names.js';

/** The broker logs each refusal, so a long wait asks less often. */
const POLL = { shortest: 50, longest: 1_000, shareOfWait: 0.1 };

/** A lock for each queue, over all processes. It is an exclusive queue, which the broker frees if its holder dies. */
export class Locks {
  /** The broker lets a connection into its own exclusive queues, so callers on this connection are kept apart here. */
  private readonly inUse = new Set<string>();
  /** The runs of `isFree` that are under way. Each would delete a lock that this connection took meanwhile. */
  private readonly probes = new Map<string, Promise<boolean>>();

  constructor(private readonly pool: ChannelPool) {}

  /** Resolves to false if another holder keeps it for all of `timeout`. */
  take(queue: string, timeout: number, signal?: AbortSignal): Promise<boolean> {
    return poll(() => this.tryTake(queue), timeout, signal);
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
      await Promise.allSettled([this.probes.get(queue)]);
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
    if (!this.probes.has(queue)) {
      const probe = this.unlessLocked((channel) => channel.deleteQueue(lockOf(queue)));
      this.probes.set(
        queue,
        probe.finally(() => this.probes.delete(queue)),
      );
    }
    return this.probes.get(queue)!;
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

async function poll(succeeds: () => Promise<boolean>, timeout: number, signal?: AbortSignal): Promise<boolean> {
  const start = performance.now();
  while (!(await succeeds())) {
    const waited = performance.now() - start;
    if (waited >= timeout) return false;
    await sleep(Math.min(Math.max(POLL.shortest, waited * POLL.shareOfWait), POLL.longest), undefined, { signal });
  }
  return true;
}
