import type { HeldMessage } from './held.js';
import type { Delivery, Packet } from '../../transport/connection.js';
import { Mark, withId } from './packets.js';
import type { QueueReader } from './queue-reader.js';

export class NatsDelivery implements Delivery {
  readonly packet: Packet;
  readonly redelivered: boolean;
  private readonly lapses: number;
  private settled = false;

  /** `hasReachedQueue` is false for a message that a `Mover` hands over. Its earlier deliveries, to movers, do not count. */
  constructor(
    readonly topic: string,
    private readonly message: HeldMessage,
    private readonly reader: QueueReader,
    hasReachedQueue = true,
  ) {
    const { packet, marks, receipt } = message;
    this.lapses = reader.lease.lapses;
    this.packet = withId(packet, receipt.id);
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
    if (this.settled) return;
    this.settled = true;
    // The server has already offered an expired one again.
    if (this.expired) this.reader.letGo(this.message);
    else this.reader.nak(this.message);
  }

  park(): void {
    if (!this.settled) this.reader.park(this.message);
  }
}
