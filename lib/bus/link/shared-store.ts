import type { Connection } from '../../transport/connection.js';
import { Clock } from '../../store/clock.js';
import { Store, storeOf, type Notices, type WaitOptions, type Write, type WriteResult } from '../../store/store.js';
import type { Timers } from '../../util/timers.js';
import { BrokerError, UnsupportedError } from '../../errors.js';
import { settingsFor, type Settings } from '../../config/resolve-settings.js';
import { Feed } from './feed.js';
import { Link } from './link.js';
import { StoreOwner } from './store-owner.js';

const SUBJECT = 'The store';
const CLOCK_SAMPLES = 3;

/** The app's way to the store, which is the broker itself or has a link of its own. Through an outage a call waits, and rejects after `publishTimeout`. */
export class SharedStore extends Store implements Notices {
  /** `undefined` where the app has no store. */
  readonly link: Link | undefined;
  /** Its local clock is `Timers.now`. */
  readonly clock = new Clock(
    () => this.timers.now,
    () => this.call((store) => this.measureOffset(store)),
  );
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
  }

  /** For what is about to start, and must not if the store is unsafe. */
  async check(subject: string): Promise<void> {
    await this.link!.checkRisks(subject, 'writer');
    await this.owner?.check().catch(unlessBrokerError);
  }

  require(feature: string): void {
    if (this.link) return;
    throw new UnsupportedError(
      `${feature} needs state that replicas share, which ${this.settings.backend} cannot hold. ` +
        'Set the store option, or PROTOBUNNY_STORE, to a Redis, NATS or PostgreSQL URL.',
    );
  }

  now(): Promise<number> {
    return this.clock.now();
  }

  get(key: string): Promise<string | undefined> {
    return this.call((store) => store.get(key));
  }

  async write(write: Write, options?: WaitOptions): Promise<WriteResult> {
    if (this.owner && write.key !== this.owner.key) await this.owner.check();
    const operation = (connection: Connection): Promise<WriteResult> => {
      this.link!.refuseRisks(connection, 'writer');
      return storeOf(connection).write(write);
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

  /** The quickest of a few round trips leaves the least doubt. */
  private async measureOffset(store: Store): Promise<number> {
    let best = { roundTrip: Infinity, offset: 0 };
    for (let sample = 0; sample < CLOCK_SAMPLES; sample++) {
      const sentAt = this.timers.now;
      const now = await store.now();
      const roundTrip = this.timers.now - sentAt;
      if (roundTrip < best.roundTrip) best = { roundTrip, offset: now - sentAt - roundTrip / 2 };
    }
    return best.offset;
  }

  private call<T>(operation: (store: Store) => Promise<T>): Promise<T> {
    return this.link!.call(SUBJECT, 0, (connection) => operation(storeOf(connection)));
  }
}

/** For a note at startup. A full store takes none, and the app must start all the same, to empty it. It notes again later. */
export function unlessBrokerError(error: unknown): void {
  if (!(error instanceof BrokerError)) throw error;
}
