import { isBrokerFault } from '../../transport/broker-fault.js';
import type { Connection, Intake, Log, Receiver } from '../../transport/connection.js';
import { errorText } from '../../util/error-text.js';
import { sharedRuns } from '../../util/shared-runs.js';
import { Feed } from '../../bus/link/feed.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import { noticeTopic } from '../../bus/common/topics.js';
import type { SharedStore } from '../../bus/link/shared-store.js';

const PAUSED = 'paused';
const RETRY = { first: 250, longest: 5_000, whenDenied: 600_000 };

interface Watched {
  /** `undefined` until the store has answered. */
  isPaused: boolean | undefined;
  failures: number;
  retry?: NodeJS.Timeout;
  readonly listeners: Set<() => void>;
  readonly refresh: () => Promise<void>;
}

/** Which queues are paused. Nothing polls: a change is announced, and each new connection reads the store again. */
export class Pauses {
  private readonly watched = new Map<string, Watched>();
  private readonly topic: string;
  private readonly warn: (text: () => string) => void;
  private feed: Feed | undefined;

  constructor(
    private readonly store: SharedStore,
    prefix: string,
    private readonly log: Log,
  ) {
    this.topic = noticeTopic('pause', prefix);
    this.warn = throttledWarning(log);
  }

  async read(queue: string): Promise<boolean> {
    this.store.require('Pausing');
    return (await this.store.read(`pause:${queue}`)) === PAUSED;
  }

  /** `undefined` where there is no store, or it cannot be read now. */
  async tryRead(queue: string): Promise<boolean | undefined> {
    return this.store.link?.isConnected ? this.read(queue).catch(() => undefined) : undefined;
  }

  async set(queue: string, isPaused: boolean): Promise<void> {
    this.store.require('Pausing');
    await this.store.put(`pause:${queue}`, isPaused ? { value: PAUSED } : undefined);
    const notice = { body: Buffer.from(queue) };
    await this.store.link!.call(queue, 0, (connection) => connection.publish(this.topic, notice, true));
    await this.watched.get(queue)?.refresh();
  }

  /** For a queue that has been deleted. */
  async forget(queue: string): Promise<void> {
    if (this.store.link && (await this.read(queue))) await this.set(queue, false);
  }

  /** For a queue that is watched. Without a store, none is ever paused. */
  isPaused(queue: string): boolean | undefined {
    return this.store.link ? this.watched.get(queue)?.isPaused : false;
  }

  /** Resolves once the store has answered, or has failed to. Never rejects. */
  async watch(queue: string, listener: () => void): Promise<void> {
    const { link } = this.store;
    if (!link) return;
    const watched = this.watched.get(queue) ?? this.begin(queue);
    watched.listeners.add(listener);
    if (!this.feed) {
      this.feed = new Feed(link, {
        name: 'The listener for paused queues',
        open: (connection, receiver) => this.listen(connection, receiver),
        deliver: (delivery) => {
          delivery.ack();
          void this.watched.get(Buffer.from(delivery.packet.body).toString())?.refresh();
        },
      });
      void this.feed.start(true);
    }
    if (watched.isPaused === undefined) await watched.refresh();
  }

  unwatch(queue: string, listener: () => void): void {
    const watched = this.watched.get(queue);
    if (watched?.listeners.delete(listener) && watched.listeners.size === 0) this.watched.delete(queue);
    const { feed } = this;
    if (!feed || this.watched.size > 0) return;
    this.feed = undefined;
    void feed.stop();
    feed.forget();
  }

  private begin(queue: string): Watched {
    const watched: Watched = {
      isPaused: undefined,
      failures: 0,
      listeners: new Set(),
      refresh: sharedRuns(async () => {
        clearTimeout(watched.retry);
        if (watched.listeners.size === 0) return;
        const isPaused = await this.read(queue).then(
          (answer) => ((watched.failures = 0), answer),
          (error: unknown) => this.assume(queue, watched, error),
        );
        if (isPaused === watched.isPaused) return;
        if (isPaused || watched.isPaused) this.log.log(`${queue} is ${isPaused ? 'paused' : 'resumed'}`);
        watched.isPaused = isPaused;
        for (const listener of watched.listeners) listener();
      }),
    };
    this.watched.set(queue, watched);
    return watched;
  }

  /** A store that is away is read again when it is back. A user who may not read it must still be able to work. */
  private assume(queue: string, watched: Watched, error: unknown): boolean | undefined {
    if (!this.store.link!.isConnected || watched.listeners.size === 0) return watched.isPaused;
    this.warn(() => `Cannot tell whether ${queue} is paused: ${errorText(error)}`);
    const isDenied = isBrokerFault((error as Error).cause);
    const delay = Math.min(RETRY.first * 2 ** watched.failures++, isDenied ? RETRY.whenDenied : RETRY.longest);
    watched.retry = setTimeout(() => void watched.refresh(), delay).unref();
    return watched.isPaused ?? (isDenied ? false : undefined);
  }

  private async listen(connection: Connection, receiver: Receiver): Promise<Intake> {
    const intake = await connection.listen(this.topic, receiver);
    // Not awaited: the link sends no call until its feeds are open.
    for (const { refresh } of this.watched.values()) void refresh();
    return intake;
  }
}
