import type { Entry, Store } from './store.js';
import { Updater } from './updater.js';

/** The value, and when it ends on the store's clock. */
type Item<T> = readonly [value: T, endsAt?: number];

interface Listing<T> {
  readonly items: Map<string, Item<T>>;
  readonly now: number;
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

  /** `undefined` removes the item. */
  set(name: string, value: T | undefined): Promise<void> {
    return this.updater.change(this.key, ({ items, now }) => {
      if (value === undefined) items.delete(name);
      else items.set(name, this.lifetime ? [value, Math.ceil(now + this.lifetime)] : [value]);
    });
  }

  private async parse(text = '{}'): Promise<Listing<T>> {
    const now = this.lifetime ? await this.store.now() : 0;
    const all = Object.entries(JSON.parse(text) as Record<string, Item<T>>);
    return { items: new Map(all.filter(([, [, endsAt = Infinity]]) => endsAt > now)), now };
  }
}
