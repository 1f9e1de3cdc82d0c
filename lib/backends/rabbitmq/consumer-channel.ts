import type { Channel, Message } from 'amqplib';
import type { Delivery, Intake, Packet, Receiver } from '../../transport/connection.js';
import { Acknowledger } from './acknowledger.js';
import { QueueReader, type AmqpConsumer } from './queue-reader.js';
import { explainRefusal } from './faults.js';
import { packetOf } from './packets.js';
import type { StallDetector, WatchedConsumer } from './stall-detector.js';

export interface Subscription {
  readonly queue: string;
  /** Left out where the routing key tells it. */
  readonly topic?: string;
  readonly prefetch: number;
  readonly receiver: Receiver;
  /** Left out for a queue that may have good reasons to pass a consumer over. */
  readonly stallDetector?: StallDetector;
  readonly mayBeQuorum?: boolean;
}

class RabbitmqDelivery implements Delivery {
  readonly packet: Packet;
  readonly redelivered: boolean;
  private parked = false;
  private settled = false;

  constructor(
    readonly topic: string,
    private readonly message: Message,
    private readonly acknowledger: Acknowledger,
    private readonly reader: QueueReader,
    private readonly from: AmqpConsumer,
  ) {
    this.packet = packetOf(message);
    this.redelivered = message.fields.redelivered;
    from.delivered++;
    from.unsettled++;
  }

  ack(): void {
    this.noteSettled();
    this.acknowledger.ack(this.message);
  }

  release(): void {
    this.noteSettled();
    this.acknowledger.refuse(this.message, true);
  }

  reject(): void {
    this.noteSettled();
    this.acknowledger.refuse(this.message, false);
  }

  park(): void {
    if (this.parked || !this.acknowledger.holds(this.message)) return;
    this.parked = true;
    this.reader.park(this.from);
  }

  private noteSettled(): void {
    if (this.settled) return;
    this.settled = true;
    this.from.unsettled--;
    if (this.parked) this.from.parked--;
  }
}

/** One channel and the consumers on it. */
export class ConsumerChannel {
  private readonly acknowledger: Acknowledger;
  private readonly active = new Set<Subscription>();
  private readonly intakes = new Map<Subscription, Intake>();
  private open = true;
  private finished = false;

  /** `isLive` tells a channel that died alone from one that went with its connection. */
  constructor(
    private readonly channel: Channel,
    isLive: () => boolean,
    onClosed: () => void,
  ) {
    this.acknowledger = new Acknowledger(channel);
    let cause = new Error('RabbitMQ closed the channel');
    channel.on('error', (error) => (cause = error));
    channel.on('close', () => {
      this.open = false;
      this.acknowledger.abandon();
      onClosed();
      // A dying connection closes its channels before it says that it is dying.
      queueMicrotask(() => {
        for (const subscription of this.intakes.keys()) if (isLive()) this.lose(subscription, cause);
      });
    });
  }

  async subscribe(subscription: Subscription): Promise<Intake> {
    const { channel, acknowledger } = this;
    const { queue, topic, prefetch, receiver, stallDetector } = subscription;
    let deliveries = 0;
    const onMessage = (message: Message | null, from: AmqpConsumer): void => {
      if (this.finished) return;
      if (!message)
        return this.giveUp(subscription, 'was deleted, its node went down, or a handler outlasted consumer_timeout');
      deliveries++;
      acknowledger.track(message);
      receiver.deliver(new RabbitmqDelivery(topic ?? message.fields.routingKey, message, acknowledger, reader, from));
    };
    const reader: QueueReader = new QueueReader(channel, queue, prefetch, onMessage);
    this.active.add(subscription);
    try {
      await reader.started;
      if (!this.open) throw new Error('RabbitMQ closed the channel');
    } catch (error) {
      this.active.delete(subscription);
      throw explainRefusal(error as Error);
    }
    let stopped: Promise<void> | undefined;
    const watched: WatchedConsumer = {
      queue,
      progress: () => (acknowledger.isIdle && this.active.has(subscription) ? deliveries : undefined),
      stalled: () => this.giveUp(subscription, 'has messages or is gone, and sends this worker nothing'),
    };
    stallDetector?.consumers.add(watched);
    const stop = (): Promise<void> => (stallDetector?.consumers.delete(watched), this.cancel(subscription, reader));
    const intake: Intake = {
      stop: () => (stopped ??= stop()),
      resize: async (size) => {
        if (!reader.hasPrefetch(size)) await acknowledger.pauseDuring(() => reader.resize(size));
      },
    };
    this.intakes.set(subscription, intake);
    return intake;
  }

  /** Sends the last acks, and resolves when the broker has read them. Nothing is delivered from now on. */
  async finish(): Promise<void> {
    this.finished = true;
    // First, or the acks would draw in packets that nobody handles, and those would count as redelivered.
    await Promise.allSettled([...this.intakes.values()].map((intake) => intake.stop()));
    this.acknowledger.flush();
    this.acknowledger.abandon();
    if (this.open) await this.channel.prefetch(1);
  }

  async close(): Promise<void> {
    if (!this.open) return;
    this.open = false;
    await this.channel.close();
  }

  /** What is on its way until the broker answers is still delivered: giving it back would count as a redelivery. */
  private async cancel(subscription: Subscription, reader: QueueReader): Promise<void> {
    this.intakes.delete(subscription);
    if (!this.active.delete(subscription) || !this.open) return;
    try {
      await reader.cancel();
    } catch (error) {
      if (this.open) throw error;
    }
  }

  /**
   * From 4.3 a quorum queue also cancels a consumer over an overdue ack, but keeps it until the client agrees, which
   * amqplib never does. Settling its deliveries would revive it, and amqplib fails on a delivery that it does not
   * expect. So the consumer is cancelled from this side too, before anything is given back.
   */
  private giveUp(subscription: Subscription, reason: string): void {
    if (!this.active.has(subscription)) return;
    void Promise.allSettled([this.intakes.get(subscription)?.stop()]);
    this.active.delete(subscription);
    subscription.receiver.lost(new Error(`the queue ${subscription.queue} ${reason}`));
  }

  private lose(subscription: Subscription, cause: Error): void {
    this.intakes.delete(subscription);
    if (this.active.delete(subscription)) subscription.receiver.lost(cause);
  }
}
