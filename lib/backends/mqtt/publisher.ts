import { randomUUID } from 'node:crypto';
import type { Packet, Queue } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import type { DeadLetters } from './dead-letters.js';
import { addressOf, publicTopic } from './names.js';
import type { Peers } from './peers.js';
import { QueueSender } from './queue-sender.js';
import type { MqttSocket } from './socket.js';

/** Decides which MQTT topic a packet goes to, and whether someone must be subscribed there. */
export class Publisher {
  private readonly senders = new Map<string, QueueSender>();
  private failure: Error | undefined;
  private hold: { readonly over: Promise<void>; end(): void } | undefined;

  constructor(
    private readonly socket: MqttSocket,
    private readonly peers: Peers,
    private readonly deadLetters: DeadLetters,
    private readonly isBesidePython: boolean,
  ) {}

  publish(topic: string, packet: Packet, transient: boolean): Promise<void> {
    return this.whenOpen(() => this.socket.publish(publicTopic(topic), transient ? packet : withId(packet)));
  }

  submit(topic: string, packet: Packet): Promise<void> {
    // Python's workers know only the public topic.
    if (this.isBesidePython)
      return this.whenOpen(() => this.socket.publish(publicTopic(topic), withId(packet), undefined, true));
    return this.whenOpen(() => this.senderFor({ topic }).send(withId(packet), true));
  }

  enqueue(queue: Queue, packet: Packet): Promise<void> {
    if (queue.lane === 'dead') return this.whenOpen(() => this.deadLetters.keep(queue, withId(packet)));
    return this.whenOpen(() => this.senderFor(queue).send(withId(packet), false));
  }

  /** Holds every publish back until this much time has passed. */
  holdFor(span: number): void {
    let open: () => void;
    const end = (): void => {
      clearTimeout(timer);
      this.hold = undefined;
      open();
    };
    const timer = setTimeout(end, span);
    this.hold = { over: new Promise((resolve) => (open = resolve)), end };
  }

  /** Rejects what is held, and all that follows. */
  end(cause: Error): void {
    this.failure ??= cause;
    this.hold?.end();
  }

  private whenOpen(send: () => Promise<void>): Promise<void> {
    if (this.failure) return Promise.reject(this.failure);
    return this.hold ? this.hold.over.then(() => this.whenOpen(send)) : send();
  }

  private senderFor(queue: Queue): QueueSender {
    const name = queueName(queue);
    let sender = this.senders.get(name);
    if (!sender) this.senders.set(name, (sender = new QueueSender(addressOf(queue), this.socket, this.peers)));
    return sender;
  }
}

/** An id from the sender stays the same when the broker delivers a message again. */
function withId(packet: Packet): Packet {
  return packet.messageId === undefined ? { ...packet, messageId: randomUUID() } : packet;
}
