import { MAX_TIMEOUT } from '../../util/timers.js';
import type { Packet, Receiver } from '../../transport/connection.js';
import type { LeaseClock } from '../../transport/kit/lease-clock.js';
import { LeasedDelivery } from '../../transport/kit/leased-delivery.js';
import { unpack } from './packets.js';
import type { Row } from './socket.js';

const MAX_READ = 1_000;

/** As the function `work` reads it. */
export interface Order {
  readonly reader: number;
  readonly queue: string;
  readonly acks: readonly number[];
  readonly releases: readonly number[];
  readonly room: number;
  readonly after: number;
}

export interface Subscription {
  /** Unique within its connection. */
  readonly number: number;
  readonly queue: string;
  readonly prefetch: number;
  readonly receiver: Receiver;
  /** Whether a late commit must never be passed by one that came after it. */
  readonly readsFromStart: boolean;
}

/** One subscription: what it has room for, and the settlements that the server has yet to hear of. */
export class QueueReader {
  isStopped = false;
  private prefetch: number;
  private held = 0;
  private acks: number[] = [];
  private releases: number[] = [];
  private mayHaveMore = true;
  /**
   * Reads go on from here, so that they need not step over deleted rows, which a long transaction keeps in the index.
   * A commit that lands behind it is announced, and each poll goes back to the start.
   */
  private after = 0;
  private dueTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly subscription: Subscription,
    readonly lease: LeaseClock,
    /** Asks for `nextOrder` to be called. */
    private readonly changed: (reader: QueueReader) => void,
  ) {
    this.prefetch = subscription.prefetch;
  }

  readonly wake = (after = Infinity): void => {
    this.after = Math.min(this.after, after);
    this.mayHaveMore = true;
    this.changed(this);
  };

  resize(prefetch: number): void {
    if (prefetch > this.prefetch) this.changed(this);
    this.prefetch = prefetch;
  }

  stop(): void {
    this.isStopped = true;
    clearTimeout(this.dueTimer);
  }

  /** `undefined` when there is nothing to ask. */
  nextOrder(): Order | undefined {
    const { number: reader, queue, readsFromStart } = this.subscription;
    const { acks, releases, after } = this;
    const free = Math.min(Math.max(this.prefetch - this.held, 0), MAX_READ);
    const room = this.mayHaveMore && !this.isStopped ? free : 0;
    if (room + acks.length + releases.length === 0) return undefined;
    [this.acks, this.releases] = [[], []];
    // A wake during the read sets both again.
    if (room > 0) [this.mayHaveMore, this.after] = [false, Infinity];
    return { reader, queue, acks, releases, room, after: readsFromStart ? 0 : after };
  }

  receive(order: Order, rows: readonly Row[]): void {
    if (order.room === 0) return;
    let [count, last] = [0, order.after];
    for (const [, id, topic, redelivered, packet, dueIn] of rows) {
      if (id === null) {
        this.wakeIn(Number(dueIn));
        continue;
      }
      [count, last] = [count + 1, Number(id)];
      this.held++;
      this.subscription.receiver.deliver(
        new PostgresDelivery(topic!, unpack(packet!, `${topic}:${id}`), redelivered === 't', last, this),
      );
    }
    this.after = Math.min(this.after, last);
    if (count === order.room) this.wake();
  }

  freeSlot(): void {
    this.held--;
    this.changed(this);
  }

  settle(id: number, isFinished: boolean): void {
    (isFinished ? this.acks : this.releases).push(id);
    if (isFinished) this.changed(this);
    else this.wake(id - 1);
  }

  private wakeIn(delay: number): void {
    clearTimeout(this.dueTimer);
    if (!this.isStopped)
      this.dueTimer = setTimeout(this.wake, Math.min(Math.max(Math.ceil(delay), 1), MAX_TIMEOUT)).unref();
  }
}

class PostgresDelivery extends LeasedDelivery {
  constructor(
    topic: string,
    packet: Packet,
    redelivered: boolean,
    readonly sequence: number,
    private readonly reader: QueueReader,
  ) {
    super(topic, packet, redelivered, reader.lease);
  }

  protected freeSlot(): void {
    this.reader.freeSlot();
  }

  protected settle(isFinished: boolean): void {
    this.reader.settle(this.sequence, isFinished);
  }
}
