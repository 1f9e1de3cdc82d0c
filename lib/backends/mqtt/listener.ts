import type { IPublishPacket } from 'mqtt';
import { TopicRouter } from '../../transport/kit/topic-router.js';
import { Broadcast } from '../../transport/kit/broadcast.js';
import type { Intake, Receiver } from '../../transport/connection.js';
import { dottedTopic, filterFor, LOG_ROOT } from './names.js';
import { packetOf } from './packets.js';
import type { BrokerSubscription, Subscriptions } from './subscriptions.js';

/** The listeners on one filter. */
interface ListenerSet {
  readonly router: TopicRouter<{ readonly receiver: Receiver }>;
  readonly subscription: BrokerSubscription;
}

/** Broadcast listeners. Those whose patterns need the same filter share a subscription. */
export class Listeners {
  private readonly byFilter = new Map<string, ListenerSet>();

  constructor(private readonly subscriptions: Subscriptions) {}

  async add(pattern: string, receiver: Receiver, withTasks: boolean): Promise<Intake> {
    const filters = [filterFor(pattern), ...(withTasks ? [filterFor(pattern, LOG_ROOT)] : [])];
    const joined = filters.map((filter) => this.join(filter, pattern, receiver));
    const stop = async (): Promise<void> => void (await Promise.all(joined.map((each) => each.end())));
    try {
      await Promise.all(joined.map(({ ready }) => ready));
    } catch (error) {
      await stop();
      throw error;
    }
    return { stop };
  }

  private join(filter: string, pattern: string, receiver: Receiver): BrokerSubscription {
    const listeners = this.byFilter.get(filter) ?? this.open(filter);
    const listener = { receiver };
    listeners.router.add(pattern, listener);
    const end = async (): Promise<void> => {
      listeners.router.delete(listener);
      if (listeners.router.size > 0 || this.byFilter.get(filter) !== listeners) return;
      this.byFilter.delete(filter);
      await listeners.subscription.end();
    };
    return { ready: listeners.subscription.ready, end };
  }

  private open(filter: string): ListenerSet {
    const router: ListenerSet['router'] = new TopicRouter();
    const listeners = { router, subscription: this.subscriptions.add(filter, (message) => deliver(router, message)) };
    this.byFilter.set(filter, listeners);
    return listeners;
  }
}

function deliver(router: ListenerSet['router'], message: IPublishPacket): void {
  const topic = dottedTopic(message.topic);
  const listeners = router.match(topic);
  if (listeners.length === 0) return;
  const packet = packetOf(message);
  // A publisher's probe for loggers.
  if (packet.messageId === undefined && message.topic.startsWith(LOG_ROOT)) return;
  const delivery = new Broadcast(topic, packet);
  for (const { receiver } of listeners) receiver.deliver(delivery);
}
