import type { IPublishPacket } from 'mqtt';
import type { MqttSocket } from './socket.js';
import { subscriptionIdsOf } from './packets.js';

export interface BrokerSubscription {
  readonly ready: Promise<void>;
  /** What the broker sent before it took note is still passed on. Never rejects. */
  end(): Promise<void>;
}

/**
 * The subscriptions that end with their connection. Messages are routed by subscription identifier, as the topic
 * cannot tell which of several overlapping filters a copy is for. Hold at most one per filter.
 */
export class Subscriptions {
  private readonly routes = new Map<number, (message: IPublishPacket) => void>();
  private lastId = 0;

  constructor(private readonly socket: MqttSocket) {}

  add(filter: string, onMessage: (message: IPublishPacket) => void, withRetained = false): BrokerSubscription {
    const id = ++this.lastId;
    const forget = (): void => void this.routes.delete(id);
    this.routes.set(id, onMessage);
    const ready = this.socket.subscribe([filter], id, withRetained);
    ready.catch(forget);
    return { ready, end: () => this.socket.unsubscribe([filter]).then(forget, forget) };
  }

  /** Acks at once: without a session, nothing would be sent again. */
  receive(message: IPublishPacket): void {
    if (message.qos > 0) this.socket.ack(message.messageId!);
    for (const id of subscriptionIdsOf(message)) this.routes.get(id)?.(message);
  }
}
