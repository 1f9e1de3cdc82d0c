import type { Delivery, Packet } from '../connection.js';
import type { LeaseClock } from './lease-clock.js';
import { roomOf, type Consumer } from './prefetch.js';

const MAX_READ = 1_000;

/** A message as it was read from the broker. */
interface Pulled<Id> {
  readonly id: Id;
  readonly topic: string;
  readonly packet: Packet;
  readonly redelivered: boolean;
}

/** One queue in a `PullLoop`: how much its consumers can take, and the settlements that have yet to be sent. */
export class LeasedReader<Id, Member extends Consumer = Consumer> {
  consumers: readonly Member[] = [];
  readonly acks: Id[] = [];
  readonly releases: Id[] = [];
  unsettled = 0;

  constructor(
    readonly lease: LeaseClock,
    /** Asks the loop for a round. */
    readonly schedule: () => void,
  ) {}

  /** How many messages the next read may take. */
  get room(): number {
    let room = 0;
    for (const consumer of this.consumers) room += roomOf(consumer);
    return Math.min(room, MAX_READ);
  }

  resize(consumer: Member, prefetch: number): void {
    if (prefetch > consumer.prefetch) this.schedule();
    consumer.prefetch = prefetch;
  }

  settle(id: Id, isFinished: boolean): void {
    this.unsettled--;
    (isFinished ? this.acks : this.releases).push(id);
    this.schedule();
  }

  protected deliver(consumer: Member, message: Pulled<Id>): void {
    consumer.held++;
    consumer.heldBytes += message.packet.body.length;
    this.unsettled++;
    consumer.receiver.deliver(new LeasedDelivery(message, this, consumer));
  }
}

/** A delivery that its reader holds under a lease, and settles later, together with others. */
class LeasedDelivery<Id> implements Delivery {
  readonly topic: string;
  readonly packet: Packet;
  readonly redelivered: boolean;
  private readonly id: Id;
  private readonly lapses: number;
  private state: 'running' | 'parked' | 'settled' = 'running';

  constructor(
    message: Pulled<Id>,
    private readonly reader: LeasedReader<Id>,
    private readonly consumer: Consumer,
  ) {
    this.topic = message.topic;
    this.packet = message.packet;
    this.redelivered = message.redelivered;
    this.id = message.id;
    this.lapses = reader.lease.lapses;
  }

  get expired(): boolean {
    return this.reader.lease.lapses !== this.lapses;
  }

  ack(): void {
    this.settle(true);
  }

  release(): void {
    this.settle(false);
  }

  park(): void {
    if (this.state !== 'running') return;
    this.state = 'parked';
    this.consumer.held--;
    this.consumer.heldBytes -= this.packet.body.length;
    this.reader.schedule();
  }

  private settle(isFinished: boolean): void {
    if (this.state === 'settled') return;
    this.park();
    this.state = 'settled';
    this.reader.settle(this.id, isFinished);
  }
}
