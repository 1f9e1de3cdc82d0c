import type { BuiltInTransport } from '../../backends/built-in-settings.js';
import { jobStoreOf, type JobStore } from '../../store/jobs.js';
import type { Connection } from '../../transport/connection.js';
import { Clock, type OffsetRange } from '../../store/clock.js';
import { Store, storeOf, type Notices, type WaitOptions, type Write, type WriteResult } from '../../store/store.js';
import type { Timers } from '../../util/timers.js';
import { BrokerError, UnsupportedError } from '../../errors.js';
import { settingsFor, type Settings } from '../../config/resolve-settings.js';
import { Feed } from './feed.js';
import { Link } from './link.js';
import { StoreHealth } from './store-health.js';
import { StoreOwner } from './store-owner.js';

const SUBJECT = 'The store';
const CLOCK_SAMPLES = 3;
const PROBE = { value: 'probe', lifetime: 1_000 };

/** The app's way to the store, which is the broker itself or has a link of its own. Through an outage a call waits, and rejects after `publishTimeout`. */
export class SharedStore extends Store implements Notices {
  /** `undefined` where the app has no store. */
  readonly link: Link | undefined;
  /** Its local clock is `Timers.now`. */
  readonly clock = new Clock(
    () => this.timers.now,
    () => this.call((store) => this.measureOffset(store)),
  );
  readonly health: StoreHealth;
  /** Only for a store beside the broker. */
  private readonly owner: StoreOwner | undefined;

  constructor(
    private readonly settings: Settings,
    broker: Link,
    private readonly timers: Timers,
  ) {
    super();
    const { store, transport } = settings;
    if (store) this.link = new Link(settingsFor(store, settings));
    else if ('isStore' in transport && transport.isStore) this.link = broker;
    if (store && !settings.isReadOnly) this.owner = new StoreOwner(this, { broker, store: this.link! }, settings);
    this.health = new StoreHealth(() => this.set(`health:${settings.prefix}`, PROBE), this.owner !== undefined);
  }

  /** For what is about to start, and must not if the store is unsafe. */
  async check(subject: string): Promise<void> {
    await this.link!.checkRisks(subject, 'writer');
    await this.checkOwner().catch(unlessBrokerError);
  }

  require(feature: string): void {
    if (this.link) return;
    throw new UnsupportedError(
      `${feature} needs state that replicas share, which ${this.settings.backend} cannot hold. ` +
        'Set the store option, or PROTOBUNNY_STORE, to a Redis, NATS or PostgreSQL URL.',
    );
  }

  get holdsJobs(): boolean {
    const transport: BuiltInTransport | undefined = this.link?.settings.transport;
    return transport?.holdsJobs === true;
  }

  /** The link to where jobs wait. */
  linkForJobs(subject: string): Link {
    if (this.holdsJobs) return this.link!;
    throw new UnsupportedError(
      `${subject} needs a store for jobs, which ${(this.link?.settings ?? this.settings).backend} cannot be. ` +
        'Set the store option, or PROTOBUNNY_STORE, to a Redis or PostgreSQL URL.',
    );
  }

  callJobs<T>(subject: string, operation: (store: JobStore) => Promise<T>): Promise<T> {
    return this.linkForJobs(subject).call(subject, 0, (connection) => operation(jobStoreOf(connection)));
  }

  /** Rejects while the store serves another broker. */
  async checkOwner(): Promise<void> {
    await this.owner?.check();
  }

  now(options?: WaitOptions): Promise<number> {
    return this.limited(() => this.clock.now(), options);
  }

  get(key: string, options?: WaitOptions): Promise<string | undefined> {
    return this.call((store) => store.get(key), options);
  }

  async write(write: Write, options?: WaitOptions): Promise<WriteResult> {
    const { owner } = this;
    if (owner && write.key !== owner.key) await this.limited(() => owner.check(), options);
    const operation = (connection: Connection): Promise<WriteResult> => {
      this.link!.refuseRisks(connection, 'writer');
      return this.health.watch(write, storeOf(connection).write(write));
    };
    return this.link!.call(SUBJECT, 0, operation, options);
  }

  notify(topic: string, text: string): Promise<void> {
    return this.link!.call(SUBJECT, 0, (connection) => connection.publish(topic, { body: Buffer.from(text) }, true));
  }

  listen(topic: string, onNotice: (text: string) => void, onListening: () => void): () => void {
    const feed = new Feed(this.link!, {
      name: "The listener for the store's notices",
      async open(connection, receiver) {
        const intake = await connection.listen(topic, receiver);
        onListening();
        return intake;
      },
      deliver(delivery) {
        delivery.ack();
        onNotice(Buffer.from(delivery.packet.body).toString());
      },
    });
    void feed.start(true);
    return () => {
      void feed.stop();
      feed.forget();
    };
  }

  /** Finds how far the store's clock is ahead of ours. Each round trip narrows the range. */
  private async measureOffset(store: Store): Promise<OffsetRange> {
    let [least, most] = [-Infinity, Infinity];
    for (let sample = 0; sample < CLOCK_SAMPLES; sample++) {
      const sentAt = this.timers.now;
      const now = await store.now();
      [least, most] = [Math.max(least, now - this.timers.now), Math.min(most, now - sentAt)];
    }
    return { least, most };
  }

  private call<T>(operation: (store: Store) => Promise<T>, options?: WaitOptions): Promise<T> {
    return this.link!.call(SUBJECT, 0, (connection) => operation(storeOf(connection)), options);
  }

  /** Applies a caller's timeout and signal to its own wait, and not to the work, which other callers share. */
  private limited<T>(work: () => Promise<T>, options: WaitOptions | undefined): Promise<T> {
    return options ? this.call(work, options) : work();
  }
}

/**
 * Ignores a write that the store refuses at startup. The app must start on a full store, to empty it, and writes again
 * later.
 */
export function unlessBrokerError(error: unknown): void {
  if (!(error instanceof BrokerError)) throw error;
}
