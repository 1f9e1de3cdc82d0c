import type { Delivery, Queue } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import { Feed, type FeedSession, type FeedSource } from '../link/feed.js';
import type { Link } from '../link/link.js';
import { ConnectionError } from '../../errors.js';
import type { Binding } from './binding.js';
import type { Workload } from './workload.js';

/** Brings a handler the messages of one queue, or of one pattern. Both calls are safe to repeat. */
export interface Consumer {
  readonly active: boolean;
  /** In the background, it resolves at once, and failures are logged and tried again. */
  open(inBackground: boolean): Promise<void>;
  /** Resolves once the broker sends nothing more. */
  close(): Promise<void>;
}

/** The innermost consumer, which asks the server. */
export interface Reader extends Consumer {
  /** `undefined` for a plain broadcast, and for plain AMQP. */
  readonly queue: Queue | undefined;
  /** Called when it is open and loses its messages with its connection. */
  onInterrupted?: (() => void) | undefined;
  readonly canResize: boolean;
  /** Changes the prefetch of the queue itself, and not that of a side lane. */
  resize(prefetch: number): Promise<void>;
}

export type Deliver = (delivery: Delivery, session: FeedSession, queue: Queue | undefined) => void;

/**
 * The handlers that have passed the check for risks. They go on if the broker becomes unsafe later, as consuming loses
 * nothing.
 */
const started = new WeakSet<Binding>();

/** The feeds of a queue and of its side lanes, or the one feed of a pattern or a plain AMQP binding. */
export class BrokerConsumer implements Reader {
  onInterrupted: (() => void) | undefined;
  private feeds: Feed[] | undefined;
  private closed: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly binding: Binding,
    readonly queue: Queue | undefined,
    private readonly link: Link,
    private readonly workload: Workload,
    private readonly deliver: Deliver,
  ) {}

  get active(): boolean {
    return this.feeds?.every((feed) => feed.active) ?? false;
  }

  get canResize(): boolean {
    return this.feeds?.[0]!.canResize ?? false;
  }

  async resize(prefetch: number): Promise<void> {
    await this.feeds?.[0]!.resize(prefetch);
  }

  async open(inBackground: boolean): Promise<void> {
    if (this.feeds) return;
    const { binding, queue, link } = this;
    const lanes = [queue, ...binding.sideLanes.map((lane) => ({ ...queue!, lane }))];
    const feeds: Feed[] = (this.feeds = lanes.map(
      (lane) =>
        new Feed(link, {
          name: lane ? `${binding.name} on ${queueName(lane)}` : binding.name,
          open: this.openerOf(lane),
          deliver: (delivery, session) => this.deliver(delivery, session, lane),
          interrupted: () => {
            this.abortLostRuns();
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
      // Until then, a message that still runs must learn of a lost connection.
      void this.closed.then(() => this.workload.idle()).then(() => feeds.forEach((feed) => feed.forget()));
    }
    await this.closed;
  }

  private openerOf(queue: Queue | undefined): FeedSource['open'] {
    const { source, concurrency, prefetch = concurrency, slots = concurrency, keepsOrder } = this.binding;
    return async (connection, receiver) => {
      if ('exchange' in source) return connection.raw!.consume(source, prefetch, { ...receiver, slots });
      if ('pattern' in source) return connection.listen(source.pattern, receiver, source.withTasks);
      if (!started.has(this.binding)) this.link.refuseRisks(connection, 'worker');
      started.add(this.binding);
      if (queue!.lane) return connection.consume(queue!, 1, { ...receiver, slots });
      return connection.consume(queue!, prefetch, { ...receiver, needsOrder: keepsOrder, slots });
    };
  }

  private abortLostRuns(): void {
    for (const { run, lost } of this.workload.all) {
      if (lost) run?.abort(new ConnectionError('The subscription was lost, so the task will run again.'));
    }
  }
}
