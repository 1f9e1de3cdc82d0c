import type { Connection, Intake, Packet, Receiver } from '../../transport/connection.js';
import { Feed } from '../link/feed.js';
import type { Link } from '../link/link.js';

type Open = (connection: Connection, topic: string, receiver: Receiver) => Promise<Intake>;

/** Listeners for answers: each opens when a request first needs it, and stays open until the bus closes. */
export class OnDemandListeners {
  private readonly listeners = new Map<string, { feed: Feed; started: Promise<void> }>();

  constructor(
    private readonly link: Link,
    private readonly open: Open = (connection, topic, receiver) => connection.listen(topic, receiver),
  ) {}

  /** Resolves once the topic is listened to. Only the first call's `onPacket` is used. */
  ensure(topic: string, onPacket: (packet: Packet) => void): Promise<void> {
    const known = this.listeners.get(topic);
    if (known) return known.started;
    const feed = new Feed(this.link, {
      name: `the reply listener on ${topic}`,
      open: (connection, receiver) => this.open(connection, topic, receiver),
      deliver: (delivery) => {
        delivery.ack();
        onPacket(delivery.packet);
      },
    });
    const started = feed.start().catch((error: unknown) => {
      this.listeners.delete(topic);
      throw error;
    });
    this.listeners.set(topic, { feed, started });
    return started;
  }

  async close(): Promise<void> {
    const feeds = [...this.listeners.values()].map(({ feed }) => feed);
    this.listeners.clear();
    await Promise.all(feeds.map((feed) => feed.stop().then(() => feed.forget())));
  }
}
