import { BrokerError } from '../errors.js';
import type { Entry, Store } from './store.js';
import { Updater } from './updater.js';

/** Every change reads and writes the whole list, and a stock NATS takes a message of 1 MiB at most. */
const MAX_BYTES = 512 * 1024;

/** The value, and when it ends on the store's clock. */
type Item<T> = readonly [value: T, endsAt?: number];

interface Listing<T> {
  readonly items: Map<string, Item<T>>;
  readonly now: number;
  /** The size of the text that was read, plus that of the items added since. */
  bytes: number;
}

/** A list of named values in one key. Replicas note in it what only their code knows, for the CLI and the dashboard. */
export class Directory<T> {
  private readonly updater: Updater<Listing<T>>;

  constructor(
    private readonly store: Store,
    private readonly key: string,
    /** Without one, an item stays until it is removed. */
    private readonly lifetime?: number,
  ) {
    const toEntry = ({ items }: Listing<T>): Entry | undefined =>
      items.size > 0 ? { value: JSON.stringify(Object.fromEntries(items)), lifetime } : undefined;
    this.updater = new Updater(store, { parse: (text) => this.parse(text), toEntry });
  }

  async list(): Promise<Map<string, T>> {
    const { items } = await this.parse(await this.store.get(this.key));
    return new Map([...items].map(([name, [value]]) => [name, value]));
  }

  /** `undefined` removes the item. A list that is full takes no new one. */
  async set(name: string, value: T | undefined): Promise<void> {
    const isFull = await this.updater.change(this.key, (listing) => {
      const { items, now } = listing;
      if (value === undefined) return void items.delete(name);
      const item: Item<T> = this.lifetime ? [value, Math.ceil(now + this.lifetime)] : [value];
      const growth = items.has(name) ? 0 : Buffer.byteLength(JSON.stringify({ [name]: item }));
      if (growth > 0 && listing.bytes + growth > MAX_BYTES) return true;
      listing.bytes += growth;
      items.set(name, item);
    });
    if (isFull) throw new BrokerError(`The store's list ${this.key} is full. Delete what is no longer used.`);
  }

  private async parse(text = '{}'): Promise<Listing<T>> {
    const now = this.lifetime ? await this.store.now() : 0;
    const all = Object.entries(JSON.parse(text) as Record<string, Item<T>>);
    return {
      items: new Map(all.filter(([, [, endsAt = Infinity]]) => endsAt > now)),
      now,
      bytes: Buffer.byteLength(text),
    };
  }
}
