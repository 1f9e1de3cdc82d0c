import type { Delivery, Queue } from '../../transport/connection.js';
import { Feed, type FeedSession } from '../link/feed.js';
import type { FeedPlan } from './feed-plans.js';
import type { Services } from './services.js';

/** What brings the messages of one queue, or of one pattern. Both calls are safe to repeat. */
export interface QueueIntake {
  readonly active: boolean;
  open(inBackground: boolean): Promise<void>;
  /** Resolves once the broker sends nothing more. */
  close(): Promise<void>;
}

export interface FeedEvents {
  deliver(delivery: Delivery, session: FeedSession, queue: Queue | undefined): void;
  interrupted(): void;
  /** Resolves once no job of the subscription is left. */
  idle(): Promise<void>;
}

/** The feeds of a queue and its suspect lane, or the one feed of a pattern. */
export class QueueFeeds implements QueueIntake {
  /** For the loss of feeds that are open. */
  onInterrupted: (() => void) | undefined;
  private feeds: Feed[] | undefined;
  private closed: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly plans: readonly FeedPlan[],
    private readonly events: FeedEvents,
    private readonly services: Services,
  ) {}

  get active(): boolean {
    return this.feeds?.every((feed) => feed.active) ?? false;
  }

  get canResize(): boolean {
    return this.feeds?.[0]!.canResize ?? false;
  }

  /** Changes the prefetch of the queue itself, and not that of its suspect lane. */
  async resize(prefetch: number): Promise<void> {
    await this.feeds?.[0]!.resize(prefetch);
  }

  async open(inBackground: boolean): Promise<void> {
    if (this.feeds) return;
    const { link, settings } = this.services;
    const feeds: Feed[] = (this.feeds = this.plans.map(
      ({ name, open, queue }) =>
        new Feed(link, settings.log, {
          name,
          open,
          deliver: (delivery, session) => this.events.deliver(delivery, session, queue),
          interrupted: () => {
            this.events.interrupted();
            if (this.feeds === feeds) this.onInterrupted?.();
          },
        }),
    ));
    await Promise.all(feeds.map((feed) => feed.start(inBackground)));
  }

  async close(): Promise<void> {
    const { feeds } = this;
    this.feeds = undefined;
    if (feeds) {
      this.closed = Promise.all([this.closed, ...feeds.map((feed) => feed.stop())]).then(() => undefined);
      // Until then, a job that still runs must learn of a lost connection.
      void this.closed.then(() => this.events.idle()).then(() => feeds.forEach((feed) => feed.forget()));
    }
    await this.closed;
  }
}
