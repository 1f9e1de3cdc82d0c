import type { Channel } from 'amqplib';
import type { Inspection, Queue, QueueStats, StoredPacket } from '../../transport/connection.js';
import { Browser } from './browser.js';
import type { ChannelPool } from './channel-pool.js';
import { levelName } from './delays.js';
import { nameOf } from './names.js';
import type { Sockets } from './sockets.js';
import type { Topology } from './topology.js';

/** Counts, reads and empties queues without consuming from them. */
export class Inspector implements Inspection {
  private readonly browser: Browser;

  constructor(
    private readonly sockets: Sockets,
    private readonly pool: ChannelPool,
    private readonly topology: Topology,
  ) {
    this.browser = new Browser(sockets.consuming, topology);
  }

  async stats(queue: Queue): Promise<QueueStats> {
    const found = await this.ifPresent(queue, (channel, name) => channel.checkQueue(name));
    return { waiting: found?.messageCount ?? 0, consumers: found?.consumerCount ?? 0 };
  }

  /** All apps of a virtual host share the levels, which are declared from the lowest up. */
  delayedInAll(): Promise<number> {
    return this.sockets.attempt(async () => {
      for (let [level, total] = [0, 0]; ; level++) {
        const found = await this.pool.find((channel) => channel.checkQueue(levelName(level)));
        if (!found) return total;
        total += found.messageCount;
      }
    });
  }

  /** AMQP cannot skip a message without taking it. */
  async *browse(queue: Queue, offset = 0): AsyncIterable<StoredPacket> {
    this.sockets.checkOpen();
    try {
      for await (const stored of this.browser.browse(nameOf(queue))) if (offset-- <= 0) yield stored;
    } catch (error) {
      throw this.sockets.failure ?? error;
    }
  }

  async purge(queue: Queue): Promise<number> {
    return (await this.ifPresent(queue, (channel, name) => channel.purgeQueue(name)))?.messageCount ?? 0;
  }

  delete(queue: Queue): Promise<void> {
    return this.sockets.attempt(() => this.topology.deleteQueue(queue));
  }

  private ifPresent<T>(queue: Queue, work: (channel: Channel, name: string) => Promise<T>): Promise<T | undefined> {
    return this.sockets.attempt(() => {
      const name = nameOf(queue);
      return this.pool.find((channel) => work(channel, name));
    });
  }
}
