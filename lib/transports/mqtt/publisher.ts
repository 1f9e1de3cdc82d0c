import { newId } from '../../util/new-id.js';
import type { Packet, Queue } from '../connection.js';
import { addressOf, deadTopic, privateTopic, publicTopic } from './names.js';
import type { MqttSocket } from './socket.js';

/** Decides which MQTT topic a packet goes to, and whether someone must be subscribed there. */
export class Publisher {
  private failure: Error | undefined;
  private hold: { readonly over: Promise<void>; end(): void } | undefined;

  constructor(private readonly socket: MqttSocket) {}

  publish(topic: string, packet: Packet, transient: boolean): Promise<void> {
    return this.send(publicTopic(topic), packet, !transient, false);
  }

  submit(topic: string, packet: Packet): Promise<void> {
    return this.send(publicTopic(topic), packet, true, true);
  }

  enqueue(queue: Queue, packet: Packet): Promise<void> {
    const dead = queue.lane === 'dead';
    return this.send(dead ? deadTopic(queue) : privateTopic(addressOf(queue)), packet, true, !dead);
  }

  /** Lets every publish wait until this much time has passed. */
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

  /** An id from the sender stays the same when the broker delivers a message again. */
  private send(topic: string, packet: Packet, needsId: boolean, needsSubscriber: boolean): Promise<void> {
    if (this.failure) return Promise.reject(this.failure);
    if (this.hold) return this.hold.over.then(() => this.send(topic, packet, needsId, needsSubscriber));
    const marks = needsId && packet.messageId === undefined ? { messageId: newId() } : undefined;
    return this.socket.publish(topic, packet, marks, needsSubscriber);
  }
}
