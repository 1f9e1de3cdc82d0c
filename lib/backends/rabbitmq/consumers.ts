import type { Intake } from '../../transport/connection.js';
import { ConsumerChannel } from './consumer-channel.js';
import { OrderedIntake, type ConsumerParts } from './ordered-intake.js';
import type { Consumer } from './subscription.js';

/**
 * Spreads consumers over a bounded number of channels. Each gets its own until the bound is reached, as the broker
 * closes a whole channel over one overdue ack. An ordered consumer always has its own.
 */
export class Consumers {
  private readonly channels: (Promise<ConsumerChannel> | undefined)[] = [];
  private readonly ordered = new Set<OrderedIntake>();
  private turn = 0;
  private usesQuorum = false;

  constructor(
    private readonly parts: ConsumerParts,
    private readonly limit: number,
  ) {}

  async consume(consumer: Consumer): Promise<Intake> {
    if (consumer.receiver.needsOrder) return this.consumeInOrder(consumer);
    if (consumer.mayBeQuorum) this.usesQuorum = true;
    const slot = this.turn++ % this.limit;
    const channel = await (this.channels[slot] ??= this.open(slot));
    return channel.consume(consumer);
  }

  async close(): Promise<void> {
    await Promise.all([this.closeShared(), ...[...this.ordered].map((intake) => intake.close())]);
  }

  private async consumeInOrder(consumer: Consumer): Promise<Intake> {
    const intake: OrderedIntake = new OrderedIntake(consumer, this.parts, () => this.ordered.delete(intake));
    this.ordered.add(intake);
    await intake.start();
    return intake;
  }

  private async closeShared(): Promise<void> {
    if (this.channels.length === 0) return;
    const finished = Promise.allSettled(this.channels.map(async (channel) => (await channel)?.finish()));
    // Whatever fails here, the broker takes back what is unacked when the socket closes.
    await Promise.allSettled([finished.then(() => (this.usesQuorum ? this.parts.topology.awaitAcks() : undefined))]);
    await Promise.allSettled(this.channels.map(async (channel) => (await channel)?.close()));
  }

  private async open(slot: number): Promise<ConsumerChannel> {
    const vacate = (): void => (this.channels[slot] = undefined);
    try {
      return new ConsumerChannel(await this.parts.model.createChannel(), this.parts.isLive, vacate);
    } catch (error) {
      vacate();
      throw error;
    }
  }
}
