import type { ChannelModel } from 'amqplib';
import type { Intake } from '../../transport/connection.js';
import { ConsumerChannel, type Consumer } from './consumer-channel.js';

/**
 * Spreads consumers over a bounded number of channels. One to itself is best, as the broker closes a whole channel
 * over one overdue ack; past the bound they share.
 */
export class Consumers {
  private readonly channels: (Promise<ConsumerChannel> | undefined)[] = [];
  private turn = 0;
  private usesQuorum = false;

  constructor(
    private readonly model: ChannelModel,
    private readonly limit: number,
    private readonly isLive: () => boolean,
  ) {}

  async consume(consumer: Consumer): Promise<Intake> {
    if (consumer.mayBeQuorum) this.usesQuorum = true;
    const slot = this.turn++ % this.limit;
    const channel = await (this.channels[slot] ??= this.open(slot));
    return channel.consume(consumer);
  }

  /** `awaitAcks` runs between the last ack and the closing of the channels, where a quorum queue needs it. */
  async close(awaitAcks: () => Promise<void>): Promise<void> {
    if (this.channels.length === 0) return;
    const finished = Promise.allSettled(this.channels.map(async (channel) => (await channel)?.finish()));
    // Whatever fails here, the broker takes back what is unacked when the socket closes.
    await Promise.allSettled([finished.then(() => (this.usesQuorum ? awaitAcks() : undefined))]);
    await Promise.allSettled(this.channels.map(async (channel) => (await channel)?.close()));
  }

  private async open(slot: number): Promise<ConsumerChannel> {
    const vacate = (): void => (this.channels[slot] = undefined);
    try {
      return new ConsumerChannel(await this.model.createChannel(), this.isLive, vacate);
    } catch (error) {
      vacate();
      throw error;
    }
  }
}
