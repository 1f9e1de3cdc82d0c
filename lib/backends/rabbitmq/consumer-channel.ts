import type { Channel, Message } from 'amqplib';
import type { Delivery, Intake, Packet, Receiver } from '../../transport/connection.js';
import { Acknowledger } from './acknowledger.js';
import { QueueReader, type AmqpConsumer } from './queue-reader.js';
import { explainRefusal } from './faults.js';
import { packetOf } from './packets.js';
import type { StallDetector, WatchedConsumer } from './stall-detector.js';

export interface Consumer {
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
  private state: 'running' | 'parked' | 'settled' = 'running';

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
    if (this.state !== 'running' || !this.acknowledger.holds(this.message)) return;
    this.state = 'parked';
    this.reader.park(this.from);
  }

  private noteSettled(): void {
    if (this.state === 'settled') return;
    if (this.state === 'parked') this.from.parked--;
    this.state = 'settled';
    this.from.unsettled--;
  }
}

/** One channel and the consumers on it. */
export class ConsumerChannel {
  private readonly acknowledger: Acknowledger;
  private readonly active = new Set<Consumer>();
  private readonly intakes = new Map<Consumer, Intake>();
  private state: 'open' | 'finishing' | 'closed' = 'open';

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
      this.state = 'closed';
      this.acknowledger.abandon();
      onClosed();
      // A dying connection closes its channels before it says that it is dying.
      queueMicrotask(() => {
        for (const consumer of this.intakes.keys()) if (isLive()) this.lose(consumer, cause);
      });
    });
  }

  private get isClosed(): boolean {
    return this.state === 'closed';
  }

  async consume(consumer: Consumer): Promise<Intake> {
    const { channel, acknowledger } = this;
    const { queue, topic, prefetch, receiver, stallDetector } = consumer;
    let deliveries = 0;
    const onMessage = (message: Message | null, from: AmqpConsumer): void => {
      if (this.state !== 'open') return;
      if (!message)
        return this.giveUp(consumer, 'was deleted, its node went down, or a handler outlasted consumer_timeout');
      deliveries++;
      acknowledger.track(message);
      receiver.deliver(new RabbitmqDelivery(topic ?? message.fields.routingKey, message, acknowledger, reader, from));
    };
    const reader: QueueReader = new QueueReader(channel, queue, prefetch, onMessage);
    this.active.add(consumer);
    try {
      await reader.started;
      if (this.isClosed) throw new Error('RabbitMQ closed the channel');
    } catch (error) {
      this.active.delete(consumer);
      throw explainRefusal(error as Error);
    }
    let stopped: Promise<void> | undefined;
    const watched: WatchedConsumer = {
      queue,
      progress: () => (acknowledger.isIdle && this.active.has(consumer) ? deliveries : undefined),
      stalled: () => this.giveUp(consumer, 'has messages or is gone, and sends this worker nothing'),
    };
    stallDetector?.consumers.add(watched);
    const stop = (): Promise<void> => {
      stallDetector?.consumers.delete(watched);
      return this.cancel(consumer, reader);
    };
    const intake: Intake = {
      stop: () => (stopped ??= stop()),
      resize: async (size) => {
        if (!reader.hasPrefetch(size)) await acknowledger.withholdDuring(() => reader.resize(size));
      },
    };
    this.intakes.set(consumer, intake);
    return intake;
  }

  /** Sends the last acks, and resolves when the broker has read them. Nothing is delivered from now on. */
  async finish(): Promise<void> {
    if (!this.isClosed) this.state = 'finishing';
    // First, or the acks would draw in packets that nobody handles, and those would count as redelivered.
    await Promise.allSettled([...this.intakes.values()].map((intake) => intake.stop()));
    this.acknowledger.flush();
    this.acknowledger.abandon();
    if (!this.isClosed) await this.channel.prefetch(1);
  }

  async close(): Promise<void> {
    if (this.isClosed) return;
    this.state = 'closed';
    await this.channel.close();
  }

  /** What is on its way until the broker answers is still delivered: giving it back would count as a redelivery. */
  private async cancel(consumer: Consumer, reader: QueueReader): Promise<void> {
    this.intakes.delete(consumer);
    if (!this.active.delete(consumer) || this.isClosed) return;
    try {
      await reader.cancel();
    } catch (error) {
      if (!this.isClosed) throw error;
    }
  }

  /**
   * From 4.3 a quorum queue also cancels a consumer over an overdue ack, but keeps it until the client agrees, which
   * amqplib never does. Settling its deliveries would revive it, and amqplib fails on a delivery that it does not
   * expect. So the consumer is cancelled from this side too, before anything is given back.
   */
  private giveUp(consumer: Consumer, reason: string): void {
    if (!this.active.has(consumer)) return;
    void Promise.allSettled([this.intakes.get(consumer)?.stop()]);
    this.active.delete(consumer);
    consumer.receiver.lost(new Error(`the queue ${consumer.queue} ${reason}`));
  }

  private lose(consumer: Consumer, cause: Error): void {
    this.intakes.delete(consumer);
    if (this.active.delete(consumer)) consumer.receiver.lost(cause);
  }
}
