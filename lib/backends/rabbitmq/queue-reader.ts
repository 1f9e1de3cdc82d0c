import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, Message } from 'amqplib';
import { untilQuiet } from '../../transport/kit/until-quiet.js';

const MAX_PREFETCH = 65_535;
const LARGE = { gap: 1_000, maxWait: 10_000 };

/** One AMQP consumer, and counts of its deliveries. */
export interface AmqpConsumer {
  readonly tag: string;
  readonly started: Promise<unknown>;
  parked: number;
  unsettled: number;
  delivered: number;
}

/**
 * Consumes one queue. AMQP fixes a consumer's prefetch, so a new consumer takes over when that changes, and once
 * parked deliveries fill half of it. The old one's deliveries stay on the channel, to be settled as usual.
 */
export class QueueReader {
  /** Once set, no new consumer takes over. */
  isFrozen = false;
  private current: AmqpConsumer;

  constructor(
    private readonly channel: Channel,
    private readonly queue: string,
    public prefetch: number,
    /** Gets `null` when the broker cancels it. */
    private readonly onMessage: (message: Message | null, from: AmqpConsumer) => void,
  ) {
    this.current = this.register();
  }

  get started(): Promise<unknown> {
    return this.current.started;
  }

  park(from: AmqpConsumer): void {
    from.parked++;
    if (from === this.current && !this.isFrozen && from.parked * 2 >= this.prefetch) void this.replace();
  }

  /** Call it while no ack is sent. Never rejects. */
  async resize(prefetch: number, hasLargeMessages: boolean): Promise<void> {
    const { current } = this;
    const fullAt = current.delivered + this.prefetch - current.unsettled;
    await (hasLargeMessages ? untilLargeHaveCome : untilQuiet)(() => fullAt - current.delivered);
    this.prefetch = prefetch;
    // The channel may have closed meanwhile, which it reports itself.
    if (!this.isFrozen) await Promise.allSettled([this.replace()]);
  }

  async cancel(): Promise<void> {
    this.isFrozen = true;
    await this.channel.cancel(this.current.tag);
  }

  private async replace(): Promise<void> {
    const old = this.current;
    // The new one comes first, since an auto-delete queue goes with its last consumer.
    this.current = this.register();
    // A failure closes the channel, which reports it.
    await Promise.allSettled([this.current.started, this.channel.cancel(old.tag)]);
  }

  private register(): AmqpConsumer {
    // Our own tag lets a cancel follow at once: amqplib sends a channel's calls in order.
    const tag = `protobunny-${randomUUID()}`;
    // A prefetch holds for the consumers that follow it, so no other call may come between these two.
    const started = Promise.all([
      this.channel.prefetch(Math.min(this.prefetch, MAX_PREFETCH)),
      this.channel.consume(this.queue, (message) => this.onMessage(message, consumer), { consumerTag: tag }),
    ]);
    const consumer: AmqpConsumer = { tag, started, parked: 0, unsettled: 0, delivered: 0 };
    return consumer;
  }
}

/** Like `untilQuiet`, but it waits longer, since large messages arrive with long gaps between them. */
async function untilLargeHaveCome(expected: () => number): Promise<void> {
  const deadline = performance.now() + LARGE.maxWait;
  for (let before = Infinity; expected() > 0 && expected() < before && performance.now() < deadline;) {
    before = expected();
    await sleep(LARGE.gap, undefined, { ref: false });
  }
}
