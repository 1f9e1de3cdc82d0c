import type { Channel, Message } from 'amqplib';

/** Settles one channel's deliveries: each once, never after the channel has closed, and acks once a turn. */
export class Acknowledger {
  /** Delivery tags rise, so the first of these is the oldest. */
  private readonly unsettled = new Set<number>();
  private finished: Message[] = [];
  /** The calls of `withholdDuring` that are under way. */
  private withholders = 0;

  constructor(private readonly channel: Channel) {}

  get isIdle(): boolean {
    return this.unsettled.size === 0;
  }

  track(message: Message): void {
    this.unsettled.add(message.fields.deliveryTag);
  }

  holds(message: Message): boolean {
    return this.unsettled.has(message.fields.deliveryTag);
  }

  ack(message: Message): void {
    if (!this.unsettled.delete(message.fields.deliveryTag)) return;
    if (this.finished.push(message) === 1) setImmediate(() => this.withholders > 0 || this.flush());
  }

  /** Sends no ack until `work` has ended, so that the broker has no reason to send more. */
  async withholdDuring(work: () => Promise<void>): Promise<void> {
    this.flush();
    this.withholders++;
    await work();
    if (--this.withholders === 0) this.flush();
  }

  nack(message: Message, requeue: boolean): void {
    if (this.unsettled.delete(message.fields.deliveryTag)) this.channel.nack(message, false, requeue);
  }

  /** One ack covers all that is older than the oldest unsettled delivery; the rest cannot wait for that one. */
  flush(): void {
    const { finished } = this;
    if (finished.length === 0) return;
    this.finished = [];
    const oldestUnsettled = this.unsettled.values().next().value ?? Infinity;
    let upTo: Message | undefined;
    for (const message of finished) {
      const tag = message.fields.deliveryTag;
      if (tag < oldestUnsettled && (!upTo || tag > upTo.fields.deliveryTag)) upTo = message;
    }
    if (upTo) this.channel.ack(upTo, true);
    for (const message of finished) if (message.fields.deliveryTag > oldestUnsettled) this.channel.ack(message);
  }

  /** The broker takes back all that a closing channel holds. */
  abandon(): void {
    this.unsettled.clear();
    this.finished = [];
  }
}
