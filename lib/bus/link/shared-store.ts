import type { BuiltInTransport } from '../../backends/built-in-settings.js';
import type { Connection } from '../../transport/connection.js';
import type { Store, StoreConnection, StoreEntry } from '../../store/store.js';
import type { Timers } from '../../util/timers.js';
import { BrokerError, UnsupportedError } from '../../errors.js';
import { Link } from './link.js';
import type { CallOptions } from './pending-calls.js';
import { settingsFor, type Settings } from '../../config/resolve-settings.js';
import { StoreOwner } from './store-owner.js';

const TRUST_CLOCK_FOR = 5_000;
const CLOCK_SAMPLES = 3;

/** The app's way to the store, which is the broker itself or has a link of its own. Calls wait through an outage. */
export class SharedStore {
  /** `undefined` where the app has no store. */
  readonly link: Link | undefined;
  /** Only for a store beside the broker. */
  private readonly owner: StoreOwner | undefined;
  private clock: { readonly readAt: number; readonly offset: Promise<number> } | undefined;

  constructor(
    private readonly settings: Settings,
    broker: Link,
    private readonly timers: Timers,
  ) {
    const { store, transport } = settings;
    if (store) this.link = new Link(settingsFor(store, settings));
    else if ((transport as BuiltInTransport).isStore) this.link = broker;
    if (!store || settings.isReadOnly) return;
    const key = `broker:${settings.prefix}`;
    this.owner = new StoreOwner(key, { broker, store: this.link! }, this.write.bind(this), settings);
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

  read(key: string): Promise<string | undefined> {
    return this.call((store) => store.read(key));
  }

  swap(
    key: string,
    expected: string | undefined,
    next: StoreEntry | undefined,
    callOptions?: CallOptions,
  ): Promise<string | undefined> {
    if (!this.owner) return this.write(key, expected, next, callOptions);
    return this.owner.check().then(() => this.write(key, expected, next, callOptions));
  }

  private write(
    key: string,
    expected: string | undefined,
    next: StoreEntry | undefined,
    callOptions?: CallOptions,
  ): Promise<string | undefined> {
    const entry = next?.lifetime === undefined ? next : { ...next, lifetime: Math.ceil(next.lifetime) };
    const swap = (connection: Connection): Promise<string | undefined> => {
      this.link!.refuseRisks(connection, 'writer');
      return (connection as StoreConnection).store.swap(key, expected, entry);
    };
    return this.link!.call('The store', 0, swap, callOptions);
  }

  /** Sets or removes a key, whatever it has. */
  async put(key: string, next: StoreEntry | undefined): Promise<void> {
    for (let value = await this.read(key); value !== next?.value;) value = await this.swap(key, value, next);
  }

  /** How far the store's clock is ahead of `Timers.now`. */
  offset(): Promise<number> {
    if (!this.clock || this.timers.now - this.clock.readAt > TRUST_CLOCK_FOR) {
      const offset = this.call((store) => this.measureOffset(store));
      offset.catch(() => (this.clock = undefined));
      this.clock = { readAt: this.timers.now, offset };
    }
    return this.clock.offset;
  }

  async now(): Promise<number> {
    return (await this.offset()) + this.timers.now;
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
    return this.link!.call('The store', 0, (connection) => operation((connection as StoreConnection).store));
  }
}

/** For a note at startup. A full store takes none, and the app must start all the same, to empty it. It notes again later. */
export function unlessBrokerError(error: unknown): void {
  if (!(error instanceof BrokerError)) throw error;
}
