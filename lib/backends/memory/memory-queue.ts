import Denque from 'denque';
import type { ListNode, LinkedList } from '../../util/linked-list.js';
import type { Delivery, Packet } from '../../transport/connection.js';
import { roomOf, type Consumer } from '../../transport/kit/prefetch.js';
import { RoundRobin } from '../../transport/kit/round-robin.js';

interface Entry {
  readonly topic: string;
  readonly packet: Packet;
  readonly redelivered: boolean;
  /** Rises in queue order. */
  readonly position: number;
  /** When it came, or came back. */
  readonly arrival: number;
}

let arrivals = 0;

/** Rises with each call, over all queues, so that a mark also holds for a queue that was made anew. */
export function nextArrival(): number {
  return ++arrivals;
}

interface MemoryConsumer extends Consumer {
  /** Shared with its connection, which gives them back when it ends. */
  readonly unsettled: LinkedList<MemoryDelivery>;
  /** How many of the unsettled deliveries are this consumer's, parked ones included. */
  lent: number;
}

export class MemoryDelivery implements Delivery, ListNode<MemoryDelivery> {
  list: LinkedList<MemoryDelivery> | undefined;
  previous: MemoryDelivery | undefined;
  next: MemoryDelivery | undefined;
  readonly topic: string;
  readonly packet: Packet;
  readonly redelivered: boolean;
  isParked = false;

  constructor(
    readonly entry: Entry,
    readonly consumer: MemoryConsumer,
    private readonly queue: MemoryQueue,
  ) {
    this.topic = entry.topic;
    this.packet = copyPacket(entry.packet);
    this.redelivered = entry.redelivered;
  }

  ack(): void {
    this.queue.settle(this, false);
  }

  release(): void {
    this.queue.settle(this, true);
  }

  park(): void {
    this.queue.park(this);
  }
}

/** Hands its entries to consumers in turn, always on a later turn of the event loop, as a broker would. */
export class MemoryQueue {
  readonly consumers: MemoryConsumer[] = [];
  running = 0;
  delayed = 0;
  private readonly entries = new Denque<Entry>();
  private readonly returned = new Denque<Entry>();
  private pushed = 0;
  private readonly turns = new RoundRobin();

  constructor(private readonly schedule: (queue: MemoryQueue) => void) {}

  get waiting(): number {
    return this.entries.length + this.returned.length;
  }

  push(topic: string, packet: Packet): void {
    this.entries.push({ topic, packet, redelivered: false, position: ++this.pushed, arrival: nextArrival() });
    this.schedule(this);
  }

  attach(consumer: MemoryConsumer): void {
    this.consumers.push(consumer);
    this.schedule(this);
  }

  detach(consumer: MemoryConsumer): void {
    const index = this.consumers.indexOf(consumer);
    if (index >= 0) this.consumers.splice(index, 1);
  }

  purge(upTo = Infinity): number {
    const before = this.waiting;
    for (const list of [this.entries, this.returned]) {
      const kept = list.toArray().filter(({ arrival }) => arrival > upTo);
      list.clear();
      for (const entry of kept) list.push(entry);
    }
    return before - this.waiting;
  }

  dispatch(): void {
    while (this.waiting > 0) {
      const consumer = this.turns.nextOf(this.consumers, this.mayTake);
      const entry = consumer && (this.returned.shift() ?? this.entries.shift());
      if (!entry) return;
      consumer.receiver.deliver(this.deliveryOf(entry, consumer));
    }
  }

  /** Takes back what a consumer has settled. */
  settle(delivery: MemoryDelivery, giveBack: boolean): void {
    if (!delivery.consumer.unsettled.delete(delivery)) return;
    this.running--;
    delivery.consumer.lent--;
    if (!delivery.isParked) freePlace(delivery);
    if (giveBack) this.putBack({ ...delivery.entry, redelivered: true, arrival: nextArrival() });
    this.schedule(this);
  }

  park(delivery: MemoryDelivery): void {
    if (delivery.isParked || !delivery.list) return;
    delivery.isParked = true;
    freePlace(delivery);
    this.schedule(this);
  }

  private readonly mayTake = (consumer: MemoryConsumer): boolean =>
    roomOf(consumer) > 0 && (!consumer.receiver.needsOrder || consumer.lent === this.running);

  private putBack(entry: Entry): void {
    let index = this.returned.length;
    while (index > 0 && this.returned.peekAt(index - 1)!.position > entry.position) index--;
    this.returned.splice(index, 0, entry);
  }

  private deliveryOf(entry: Entry, consumer: MemoryConsumer): Delivery {
    const delivery = new MemoryDelivery(entry, consumer, this);
    this.running++;
    consumer.lent++;
    consumer.held++;
    consumer.heldBytes += entry.packet.body.length;
    consumer.unsettled.add(delivery);
    return delivery;
  }
}

function freePlace({ consumer, entry }: MemoryDelivery): void {
  consumer.held--;
  consumer.heldBytes -= entry.packet.body.length;
}

/** No sender or receiver ever shares memory with the broker. */
export function copyPacket(packet: Packet): Packet {
  return { ...packet, body: Buffer.from(packet.body), headers: packet.headers && { ...packet.headers } };
}
