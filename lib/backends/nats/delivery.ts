import type { Held } from './held.js';
import type { Delivery, Packet } from '../../transport/connection.js';
import { Mark, withId } from './packets.js';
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
    private readonly message: Held,
    private readonly reader: QueueReader,
    hasReachedQueue = true,
  ) {
    const { packet, marks, receipt } = message;
    this.lapses = reader.lease.lapses;
    this.sequence = hasReachedQueue ? receipt.sequence : undefined;
    this.packet = packet.messageId === undefined ? withId(packet, receipt.id) : packet;
    this.redelivered = hasReachedQueue && (receipt.redelivered || marks?.[Mark.released] !== undefined);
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
