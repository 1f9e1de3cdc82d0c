import Denque from 'denque';
import { drain } from '../../util/drain.js';
import { LinkedList, type ListNode } from '../../util/linked-list.js';
import type { Delivery, Packet, Queue, Receiver } from '../../transport/connection.js';
import { RoundRobin } from '../../transport/kit/round-robin.js';
import type { Address } from './names.js';

/** A message that the broker has sent, and keeps in the session until `done` is called. */
export class HeldMessage implements ListNode<HeldMessage> {
  list: LinkedList<HeldMessage> | undefined;
  previous: HeldMessage | undefined;
  next: HeldMessage | undefined;

  constructor(
    readonly packet: Packet,
    public redelivered: boolean,
    readonly done: () => void,
  ) {}
}

interface Consumer {
  readonly receiver: Receiver;
  readonly prefetch: number;
  held: number;
}

/** One queue's messages in this process. The broker knows no prefetch per subscription, so they wait here. */
export class QueueReader {
  waitingBytes = 0;
  private readonly waiting = new Denque<HeldMessage>();
  private readonly delivered = new LinkedList<HeldMessage>();
  private readonly consumers: Consumer[] = [];
  private readonly turns = new RoundRobin();
  private dispatching = false;

  constructor(
    readonly address: Address,
    public queue: Queue,
    /** Called for each message that arrives, or comes back, while there is no consumer. */
    private readonly onNoConsumer: () => void,
  ) {}

  get size(): number {
    return this.waiting.length;
  }

  get consumed(): boolean {
    return this.consumers.length > 0;
  }

  add(consumer: Consumer): void {
    this.consumers.push(consumer);
    this.dispatch();
  }

  remove(consumer: Consumer): void {
    const index = this.consumers.indexOf(consumer);
    if (index >= 0) this.consumers.splice(index, 1);
  }

  push(held: HeldMessage): void {
    this.waiting.push(held);
    this.waitingBytes += held.packet.body.length;
    if (this.consumed) this.dispatch();
    else this.onNoConsumer();
  }

  takeWaiting(): HeldMessage[] {
    this.waitingBytes = 0;
    return drain(this.waiting);
  }

  /** Ends every consumer, and takes back what they have not settled. */
  recall(): void {
    this.consumers.length = 0;
    for (const held of this.delivered.toArray()) this.takeBack(held);
  }

  /** Forgets everything; the broker still has it. */
  clear(): void {
    this.consumers.length = 0;
    for (const held of this.delivered.toArray()) this.delivered.delete(held);
    this.takeWaiting();
  }

  dispatch(): void {
    if (this.dispatching) return;
    this.dispatching = true;
    for (let consumer; this.waiting.length > 0 && (consumer = this.turns.nextOf(this.consumers));) {
      const held = this.waiting.shift()!;
      this.waitingBytes -= held.packet.body.length;
      consumer.held++;
      this.delivered.add(held);
      consumer.receiver.deliver(new MqttDelivery(this.address.topic, held, consumer, this));
    }
    this.dispatching = false;
  }

  /** For a delivery that has been acked. */
  finish(held: HeldMessage): void {
    if (this.delivered.delete(held)) held.done();
  }

  takeBack(held: HeldMessage): void {
    if (!this.delivered.delete(held)) return;
    held.redelivered = true;
    this.push(held);
  }
}

class MqttDelivery implements Delivery {
  readonly packet: Packet;
  readonly redelivered: boolean;
  private isSettled = false;
  private hasSlot = true;

  constructor(
    readonly topic: string,
    private readonly held: HeldMessage,
    private readonly consumer: Consumer,
    private readonly reader: QueueReader,
  ) {
    this.packet = held.packet;
    this.redelivered = held.redelivered;
  }

  ack(): void {
    if (this.isSettled) return;
    this.isSettled = true;
    this.reader.finish(this.held);
    this.park();
  }

  release(): void {
    if (this.isSettled) return;
    this.isSettled = true;
    // Later, so that a consumer that releases at once cannot starve the event loop.
    setImmediate(() => {
      this.reader.takeBack(this.held);
      this.park();
    });
  }

  park(): void {
    if (this.hasSlot) this.consumer.held--;
    this.hasSlot = false;
    this.reader.dispatch();
  }
}
