import type { Replies } from 'amqplib';
import type { BatchReading, Inspection, Packet, Queue } from '../../transport/connection.js';
import type { QueueMark, QueueStats, StoredBatch, StoredPacket } from '../../transport/connection.js';
import { LaneBusy } from '../../transport/dead-lane.js';
import { Browser } from './browser.js';
import type { ChannelPool } from './channel-pool.js';
import { levelName } from './delays.js';
import { ignoreForbidden } from './faults.js';
import { DEAD_LETTER_QUEUE, nameOf } from './names.js';
import { purgeOldest } from './purge-oldest.js';
import { checkReadable } from './python/dead-letter-queue.js';
import type { Sockets } from './sockets.js';
import type { Topology } from './topology.js';

/** How long a count waits for a reader. */
const READER_TIMEOUT = 1_000;

/** Counts, reads and empties queues without consuming from them. */
export class Inspector implements Inspection {
  private readonly browser: Browser;

  constructor(
    private readonly sockets: Sockets,
    private readonly pool: ChannelPool,
    private readonly topology: Topology,
    private readonly enqueue: (queue: Queue, packet: Packet) => Promise<void>,
  ) {
    this.browser = new Browser(sockets.consuming, topology);
  }

  async stats(queue: Queue): Promise<QueueStats> {
    const isRead = queue.lane === 'dead' || queue.topic === DEAD_LETTER_QUEUE;
    const found = await (isRead ? this.checkUnread(queue) : this.check(queue));
    return { waiting: found?.messageCount ?? 0, consumers: found?.consumerCount ?? 0 };
  }

  /** Messages have no sequence numbers here, so a mark is a count of the oldest. That holds only while no worker takes any. */
  async mark(queue: Queue): Promise<QueueMark | undefined> {
    if (queue.lane === 'dead') return undefined;
    const { waiting, consumers } = await this.stats(queue);
    return waiting > 0 && consumers > 0 ? undefined : { count: waiting, upTo: String(waiting) };
  }

  /** All apps of a virtual host share the levels, which are declared from the lowest up. */
  delayedInAll(): Promise<number> {
    return this.sockets.attempt(async () => {
      for (let [level, total] = [0, 0]; ; level++) {
        const found = await this.topology.absences.check(levelName(level));
        if (!found) return total;
        total += found.messageCount;
      }
    });
  }

  /** AMQP cannot skip a message without taking it. */
  async *browse(queue: Queue, offset = 0): AsyncIterable<StoredPacket> {
    for await (const stored of this.whileOpen(this.browser.browse(nameOf(queue)))) if (offset-- <= 0) yield stored;
  }

  async *batches(queue: Queue, reading: BatchReading): AsyncIterable<StoredBatch> {
    if (queue.topic === DEAD_LETTER_QUEUE && !reading.isTaking) await checkReadable(this.sockets.consuming, this.pool);
    const store = (packet: Packet): Promise<void> => this.enqueue({ ...queue, lane: undefined }, packet);
    yield* this.whileOpen(this.browser.batches(nameOf(queue), reading, store));
  }

  async purge(queue: Queue): Promise<number> {
    const name = nameOf(queue);
    const purge = (): Promise<number> =>
      this.sockets.attempt(
        async () => (await this.pool.find((channel) => channel.purgeQueue(name)))?.messageCount ?? 0,
      );
    if (queue.lane !== 'dead') return purge();
    // The broker purges only what no reader holds.
    const inTurn = this.browser.inTurn(name, {}, async function* () {
      yield await purge();
    });
    for await (const count of this.whileOpen(inTurn)) return count;
    return 0;
  }

  async *purgeUpTo(queue: Queue, upTo: string): AsyncIterable<number> {
    const [name, count] = [nameOf(queue), Number(upTo)];
    if (count === 0) return;
    yield* this.whileOpen(
      this.browser.inTurn(name, {}, () => purgeOldest(this.sockets.consuming, this.topology, name, count)),
    );
  }

  delete(queue: Queue): Promise<void> {
    return this.sockets.attempt(() => this.topology.deleteQueue(queue));
  }

  private check(queue: Queue): Promise<Replies.AssertQueue | undefined> {
    return this.sockets.attempt(() => this.topology.workQueues.check(queue));
  }

  /**
   * The broker does not count what a reader holds. So this counts twice, and checks in between that the lock is free:
   * a single reader cannot have lowered both counts.
   */
  private async checkUnread(lane: Queue): Promise<Replies.AssertQueue | undefined> {
    const deadline = performance.now() + READER_TIMEOUT;
    for (;;) {
      const before = await this.check(lane);
      if (!before) return undefined;
      if (await this.isUnread(lane, 0)) {
        const after = await this.check(lane);
        if (!after || after.messageCount >= before.messageCount) return after;
      }
      if (performance.now() > deadline || !(await this.isUnread(lane, deadline - performance.now()))) {
        throw new LaneBusy(`${nameOf(lane)} is being read, and RabbitMQ cannot count it meanwhile.`);
      }
    }
  }

  /** A user who may only count cannot ask for the lock, and takes the lane as unread. */
  private async isUnread(lane: Queue, timeout: number): Promise<boolean> {
    const isReleased = this.sockets.attempt(() => this.topology.locks.awaitRelease(nameOf(lane), timeout));
    return (await isReleased.catch(ignoreForbidden)) ?? true;
  }

  private async *whileOpen<Step>(steps: AsyncIterable<Step>): AsyncIterable<Step> {
    this.sockets.checkOpen();
    try {
      yield* steps;
    } catch (error) {
      throw this.sockets.failure ?? error;
    }
  }
}
