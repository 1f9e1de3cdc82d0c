import type { Msg } from '@nats-io/transport-node';
import type { Delivery, Packet } from '../connection.js';
import { Mark, receiptOf, unpack, withId } from './packets.js';
import type { QueueReader } from './queue-reader.js';

export class NatsDelivery implements Delivery {
  readonly packet: Packet;
  readonly redelivered: boolean;
  readonly sequence: number | undefined;
  private readonly lapses: number;
  private settled = false;

  /** One that has not reached its queue was delivered before only to be moved, which says nothing about a worker. */
  constructor(
    readonly topic: string,
    private readonly message: Msg,
    private readonly reader: QueueReader,
    hasReachedQueue = true,
  ) {
    const { packet, marks } = unpack(message);
    const { id, redelivered, sequence } = receiptOf(message);
    this.lapses = reader.lease.lapses;
    this.sequence = hasReachedQueue ? Number(sequence) : undefined;
    this.packet = withId(packet, id);
    this.redelivered = hasReachedQueue && (redelivered || marks?.[Mark.released] !== undefined);
  }

  get expired(): boolean {
    return this.reader.lease.lapses !== this.lapses;
  }

  ack(): void {
    if (!this.settled) this.reader.ack(this.message);
    this.settled = true;
  }

  release(): void {
    if (!this.settled && this.expired) this.reader.letGo(this.message);
    else if (!this.settled) this.reader.giveBack(this.message);
    this.settled = true;
  }

  park(): void {
    if (!this.settled) this.reader.park(this.message);
  }
}
