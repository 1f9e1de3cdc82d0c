import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, Message } from 'amqplib';
import type { Packet, Receiver } from '../../transport/connection.js';
import { sharedRuns } from '../../util/shared-runs.js';
import type { Acknowledger } from './acknowledger.js';
import { RabbitmqDelivery, type DeliverySource } from './delivery.js';
import { earlyBy } from './delays.js';
import { Lender } from './lender.js';
import { packetOf } from './packets.js';
import { QueueReader, type AmqpConsumer } from './queue-reader.js';
import { QUORUM_KEEPS_ORDER_OF } from './queue-types.js';
import { SizedPrefetch } from './sized-prefetch.js';
import type { StallDetector } from './stall-detector.js';

const POSTPONE_AGAIN_AFTER = 5_000;

export interface Consumer {
  readonly queue: string;
  /** Left out where the routing key tells it. */
  readonly topic?: string;
  readonly prefetch: number;
  readonly receiver: Receiver;
  /** Left out for a queue that may have good reasons to pass a consumer over. */
  readonly stallDetector?: StallDetector;
  readonly mayBeQuorum?: boolean;
  /** Stores a delayed packet again that has come early. */
  readonly postpone?: (packet: Packet, delay: number) => Promise<void>;
}

/** Takes one consumer's messages from its queue to its receiver. */
export class Subscription implements DeliverySource {
  readonly reader: QueueReader;
  readonly lender: Lender;
  deliveries = 0;
  /** Unset where the prefetch must not change. */
  private readonly prefetch: SizedPrefetch | undefined;

  constructor(
    private readonly consumer: Consumer,
    channel: Channel,
    readonly acknowledger: Acknowledger,
    onMessage: (message: Message | null, from: AmqpConsumer) => void,
  ) {
    const { queue, prefetch, receiver, mayBeQuorum } = consumer;
    // A quorum queue requeues messages behind those that were requeued earlier, even newer ones. So all its ordered
    // consumers have the same, fixed prefetch: each then takes all that the last one returned.
    if (!(receiver.needsOrder && mayBeQuorum)) this.prefetch = new SizedPrefetch(prefetch, receiver.slots);
    const count = this.prefetch?.value ?? Math.min(prefetch, QUORUM_KEEPS_ORDER_OF);
    this.lender = new Lender(receiver, prefetch);
    this.reader = new QueueReader(channel, queue, count, onMessage);
  }

  receive(message: Message, from: AmqpConsumer): void {
    this.deliveries++;
    this.acknowledger.track(message);
    const delay = this.consumer.postpone ? earlyBy(message) : 0;
    if (delay > 0) return void this.postpone(message, from, delay);
    this.lender.offer(new RabbitmqDelivery(this.consumer.topic ?? message.fields.routingKey, message, this, from));
    if (this.prefetch?.note(message.content.length)) void this.applyPrefetch();
  }

  async resize(wanted: number): Promise<void> {
    if (!this.prefetch || wanted === this.prefetch.wanted) return;
    // What the old prefetch has brought, or still brings, does not count against the new one.
    this.lender.prefetch = Math.max(this.lender.prefetch, this.prefetch.wanted + wanted);
    this.prefetch.wanted = wanted;
    await this.applyPrefetch();
  }

  private async postpone(message: Message, from: AmqpConsumer, delay: number): Promise<void> {
    const { acknowledger } = this;
    const [copy] = await Promise.allSettled([this.consumer.postpone!(packetOf(message), delay)]);
    if (copy.status === 'fulfilled') return acknowledger.ack(message);
    await sleep(Math.min(delay, POSTPONE_AGAIN_AFTER), undefined, { ref: false });
    if (this.reader.isFrozen) acknowledger.nack(message, true);
    else if (acknowledger.holds(message)) this.receive(message, from);
  }

  private readonly applyPrefetch = sharedRuns(async () => {
    const { reader } = this;
    const { value, wanted } = this.prefetch!;
    if (value === reader.prefetch) return;
    const hasLargeMessages = value < Math.min(wanted, reader.prefetch);
    await this.acknowledger.withholdDuring(() => reader.resize(value, hasLargeMessages));
  });
}
