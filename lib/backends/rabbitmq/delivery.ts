import type { Message } from 'amqplib';
import type { Delivery, Packet } from '../../transport/connection.js';
import type { Acknowledger } from './acknowledger.js';
import type { Lender } from './lender.js';
import { packetOf } from './packets.js';
import type { AmqpConsumer, QueueReader } from './queue-reader.js';

/** What the deliveries of one subscription share. */
export interface DeliverySource {
  readonly acknowledger: Acknowledger;
  readonly reader: QueueReader;
  readonly lender: Lender;
}

export class RabbitmqDelivery implements Delivery {
  readonly packet: Packet;
  readonly redelivered: boolean;
  private state: 'running' | 'parked' | 'settled' = 'running';

  constructor(
    readonly topic: string,
    private readonly message: Message,
    private readonly source: DeliverySource,
    private readonly from: AmqpConsumer,
  ) {
    this.packet = packetOf(message);
    this.redelivered = message.fields.redelivered;
    from.delivered++;
    from.unsettled++;
  }

  ack(): void {
    if (this.settle()) this.source.acknowledger.ack(this.message);
  }

  release(): void {
    // An ordered consumer's messages go back together, when its channel closes.
    if (this.settle() && !this.source.lender.receiver.needsOrder) this.source.acknowledger.nack(this.message, true);
  }

  reject(): void {
    if (this.settle()) this.source.acknowledger.nack(this.message, false);
  }

  park(): void {
    const { acknowledger, lender, reader } = this.source;
    if (this.state !== 'running' || lender.receiver.needsOrder || !acknowledger.holds(this.message)) return;
    this.state = 'parked';
    lender.takeBack(this);
    reader.park(this.from);
  }

  /** Returns whether this is the first time. */
  private settle(): boolean {
    if (this.state === 'settled') return false;
    if (this.state === 'parked') this.from.parked--;
    else this.source.lender.takeBack(this);
    this.state = 'settled';
    this.from.unsettled--;
    return true;
  }
}
