import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel } from 'amqplib';
import type { ChannelPool } from './channel-pool.js';
import { codeOf, RESOURCE_LOCKED } from './faults.js';
import { lockOf } from './names.js';

const TIMEOUT = 30_000;
const POLL = 50;

type Request = (channel: Channel, lock: string) => Promise<unknown>;

const create: Request = (channel, lock) => channel.assertQueue(lock, { exclusive: true, durable: false });
const remove: Request = (channel, lock) => channel.deleteQueue(lock);

/** A lock for each queue, over all processes. It is an exclusive queue, which the broker frees if its holder dies. */
export class Locks {
  /** The broker lets a connection into its own exclusive queues, so this one's users take turns here. */
  private readonly inUse = new Set<string>();

  constructor(private readonly pool: ChannelPool) {}

  take(queue: string): Promise<void> {
    return this.whenFree(queue, create);
  }

  async release(queue: string): Promise<void> {
    try {
      await this.pool.run((channel) => remove(channel, lockOf(queue)));
    } finally {
      this.inUse.delete(queue);
    }
  }

  /** Costs less than taking it: the broker refuses to delete another's lock, and ignores the deletion of a missing one. */
  async awaitRelease(queue: string): Promise<void> {
    await this.whenFree(queue, remove);
    this.inUse.delete(queue);
  }

  private async whenFree(queue: string, request: Request): Promise<void> {
    const deadline = performance.now() + TIMEOUT;
    while (!(await this.tryOnce(queue, request))) {
      if (performance.now() > deadline) {
        throw new Error(`Another client has held ${queue} for ${TIMEOUT} ms. Try again when it has finished.`);
      }
      await sleep(POLL);
    }
  }

  private async tryOnce(queue: string, request: Request): Promise<boolean> {
    if (this.inUse.has(queue)) return false;
    this.inUse.add(queue);
    try {
      await this.pool.run((channel) => request(channel, lockOf(queue)));
      return true;
    } catch (error) {
      this.inUse.delete(queue);
      if (codeOf(error) === RESOURCE_LOCKED) return false;
      throw error;
    }
  }
}
