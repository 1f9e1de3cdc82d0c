// A queue expires only its first message, so a message that has no TTL blocks all behind it. AMQP can find such a message
// only by taking it.
import type { Channel, Message } from 'amqplib';
import { BrokerFault } from '../../transport/broker-fault.js';
import { ConfirmedChannel } from './confirmed-channel.js';
import { earlyBy, holdAgain, leavesAt, levelName, topLevel, withoutDeaths } from './delays.js';
import { isAtLeast } from './queue-types.js';
import type { Sockets } from './sockets.js';
import type { Topology } from './topology.js';

/** More than the clocks of two hosts should differ. */
export const GRACE = 5_000;
const LOCK_TIMEOUT = 2_000;
/** From 4.0 the broker passes a message on early once it was taken 20 times. So a new copy replaces it after this many. */
const MAX_LOOKS = 10;

/** A level or a due queue. */
export interface DelayQueue {
  readonly name: string;
  /** How long it holds a message. */
  readonly span: number;
  /** Where it hands messages on. Without a key they keep their own. */
  readonly next: { readonly exchange: string; readonly key?: string };
}

interface Look {
  /** How many overdue messages it has passed on. */
  readonly passed: number;
  /** When the message that is first now should leave. Nothing if the queue is empty, or somebody else is looking. */
  readonly leavesAt?: number;
}

/** Looks at the first message of a delay queue, and passes on those that are overdue. */
export class DelayHeads {
  private readonly sender: ConfirmedChannel;
  /** For a message of release 0.2, which carries no time: when it was first seen at the head of its queue. */
  private readonly undated = new Map<string, { readonly id: unknown; readonly seenAt: number }>();

  constructor(
    private readonly sockets: Sockets,
    private readonly topology: Topology,
  ) {
    this.sender = new ConfirmedChannel(sockets);
  }

  /** Passes on at most `limit`. It takes a lock, since two readers could give their messages back in the wrong order. */
  async look(queue: DelayQueue, limit: number): Promise<Look> {
    const [{ locks }, lock] = [this.topology, `${queue.name}~head`];
    if (!(await locks.take(lock, LOCK_TIMEOUT))) return { passed: 0 };
    try {
      const channel = await this.sockets.consuming.createChannel();
      channel.on('error', () => undefined);
      try {
        return await this.lookOn(channel, queue, limit);
      } finally {
        // This puts the message back at the head. Before 4.0, a nack would put it at the end.
        await Promise.allSettled([channel.close()]);
      }
    } finally {
      await locks.release(lock);
    }
  }

  private async lookOn(channel: Channel, queue: DelayQueue, limit: number): Promise<Look> {
    let hasAcked = false;
    // It sends a copy and does not reject the message: a queue that was never given its TTL may not have its dead-letter settings either.
    const replace = async (message: Message, exchange: string, key?: string): Promise<void> => {
      await this.send(message, queue, exchange, key);
      channel.ack(message);
      hasAcked = true;
    };
    try {
      for (let passed = 0; ; passed++) {
        const head = await channel.get(queue.name);
        if (!head) return { passed };
        const time = leavesAt(head, queue.span) ?? this.firstSeenAt(queue, head) + queue.span;
        const isOverdue = Date.now() > time + GRACE;
        if (isOverdue && passed < limit) {
          await replace(head, queue.next.exchange, queue.next.key);
          continue;
        }
        if (!isOverdue && this.isNearDeliveryLimit(head)) await replace(head, queue.name);
        return { passed, leavesAt: time };
      }
    } finally {
      if (hasAcked) await this.topology.awaitAcks();
    }
  }

  private isNearDeliveryLimit({ properties: { headers } }: Message): boolean {
    return Number(headers?.['x-delivery-count']) >= MAX_LOOKS && isAtLeast(this.sockets.consuming, '4');
  }

  private firstSeenAt({ name }: DelayQueue, { properties }: Message): number {
    const [id, known] = [properties.messageId as unknown, this.undated.get(name)];
    if (!known || known.id !== id) this.undated.set(name, { id, seenAt: Date.now() });
    return this.undated.get(name)!.seenAt;
  }

  /** A message that tells its due time waits only for what is left of it. Any other goes to `exchange`. */
  private async send(
    message: Message,
    from: DelayQueue,
    exchange: string,
    key = message.fields.routingKey,
  ): Promise<void> {
    const left = from.span > 0 ? earlyBy(message) : 0;
    const held = from.span > 0 ? holdAgain(message, left) : undefined;
    const properties = { ...message.properties, headers: held ?? withoutDeaths(message), mandatory: true };
    const outgoing = { exchange: held ? levelName(topLevel(left)) : exchange, key, body: message.content, properties };
    if (!(await this.sender.publish(outgoing)))
      throw new BrokerFault(`${from.name} has no route onwards. Start an app.`);
  }
}
