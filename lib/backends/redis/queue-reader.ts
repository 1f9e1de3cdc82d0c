import type { Log, Packet, Queue, Receiver } from '../../transport/connection.js';
import type { LeaseClock } from '../../transport/kit/lease-clock.js';
import { LeasedDelivery } from '../../transport/kit/leased-delivery.js';
import { RoundRobin } from '../../transport/kit/round-robin.js';
import { emptyOut, readEntry, type Entry } from './entries.js';

const MAX_READ = 1_000;

export interface Consumer {
  /** Its name in the queue's set of consumers. */
  readonly member: string;
  prefetch: number;
  readonly receiver: Receiver;
  held: number;
}

/** One queue as this connection reads it: its consumers, and the settlements that Redis has yet to hear of. */
export class QueueReader {
  consumers: readonly Consumer[] = [];
  acks: string[] = [];
  /** Pairs of an id and whether no handler saw it, as 1 or 0. */
  releases: (string | number)[] = [];
  unsettled = 0;
  /** Entries may be waiting, so the next read need not block. */
  backlog = false;
  /** Released or abandoned entries may be waiting. */
  claimable = false;
  activeAt = -Infinity;
  /** One read at a time keeps the order and the prefetch. */
  reading = false;
  /** Ends the read under way, where it is a blocking one. */
  interrupt: (() => void) | undefined;
  private waiters: (() => void)[] = [];
  private readonly turns = new RoundRobin();

  constructor(
    readonly queue: Queue,
    readonly key: string,
    readonly lease: LeaseClock,
    private readonly log: Log,
    /** Asks for settlements to be sent and the next read to be made. */
    private readonly changed: (reader: QueueReader) => void,
  ) {}

  get room(): number {
    let room = 0;
    for (const { prefetch, held } of this.consumers) room += Math.max(prefetch - held, 0);
    return Math.min(room, MAX_READ);
  }

  /** Ends a read, with whatever it brought. */
  receive(entries: readonly Entry[]): void {
    this.reading = false;
    this.interrupt = undefined;
    if (entries.length > 0) this.activeAt = performance.now();
    for (const entry of entries) {
      this.deliver(entry);
      emptyOut(entry);
    }
    this.changed(this);
    if (this.waiters.length > 0) for (const wake of this.waiters.splice(0)) wake();
  }

  async readEnded(): Promise<void> {
    if (!this.reading) return;
    this.interrupt?.();
    await new Promise<void>((resolve) => this.waiters.push(resolve));
  }

  freeSlot(consumer: Consumer): void {
    consumer.held--;
    this.changed(this);
  }

  settle(id: string, finished: boolean): void {
    this.unsettled--;
    if (finished) this.acks.push(id);
    else this.releases.push(id, 0);
    this.changed(this);
  }

  private deliver([bytes, fields, deliveries = 0]: Entry): void {
    const { topic } = this.queue;
    const id = bytes.toString('latin1');
    const packet = readEntry(fields, `${topic}:${id}`);
    if (!packet) {
      this.log.warn(`Removing entry ${id} from ${this.key}: it has no body field, so it is not a message.`);
      this.acks.push(id);
      return;
    }
    const consumer = this.turns.nextOf(this.consumers);
    if (!consumer) {
      this.releases.push(id, 1);
      return;
    }
    consumer.held++;
    this.unsettled++;
    consumer.receiver.deliver(new RedisDelivery(topic, packet, deliveries > 0, id, this, consumer));
  }
}

class RedisDelivery extends LeasedDelivery {
  constructor(
    topic: string,
    packet: Packet,
    redelivered: boolean,
    private readonly id: string,
    private readonly reader: QueueReader,
    private readonly consumer: Consumer,
  ) {
    super(topic, packet, redelivered, reader.lease);
  }

  protected freeSlot(): void {
    this.reader.freeSlot(this.consumer);
  }

  protected settle(isFinished: boolean): void {
    this.reader.settle(this.id, isFinished);
  }
}
