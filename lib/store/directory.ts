import type { SharedStore } from '../bus/link/shared-store.js';

/** By name: the value, and when it ends on the store's clock. */
type Entries<T> = Record<string, readonly [value: T, endsAt?: number]>;

/** What replicas note in one key of the store, so that the CLI and the dashboard learn what only their code knows. */
export class Directory<T> {
  private pending = new Map<string, T | undefined>();
  private next: Promise<void> | undefined;

  constructor(
    private readonly store: SharedStore,
    private readonly key: string,
    /** Without one, an entry stays until it is removed. */
    private readonly lifetime?: number,
  ) {}

  async list(): Promise<Map<string, T>> {
    const entries = Object.entries(await this.liveIn(await this.store.read(this.key)));
    return new Map(entries.map(([name, [value]]) => [name, value]));
  }

  /** `undefined` removes the entry. Calls that are made together share one write. */
  set(name: string, value: T | undefined): Promise<void> {
    this.pending.set(name, value);
    return (this.next ??= Promise.resolve().then(() => this.write()));
  }

  private async write(): Promise<void> {
    const { store, key, lifetime, pending } = this;
    [this.pending, this.next] = [new Map<string, T | undefined>(), undefined];
    const endsAt = lifetime && Math.ceil((await store.now()) + lifetime);
    for (let text = await store.read(key); ;) {
      const entries = new Map(Object.entries(await this.liveIn(text)));
      for (const [name, value] of pending) {
        if (value === undefined) entries.delete(name);
        else entries.set(name, endsAt ? [value, endsAt] : [value]);
      }
      const next = entries.size > 0 ? JSON.stringify(Object.fromEntries(entries)) : undefined;
      if (next === text) return;
      text = await store.swap(key, text, next === undefined ? undefined : { value: next, lifetime });
      if (text === next) return;
    }
  }

  private async liveIn(text = '{}'): Promise<Entries<T>> {
    const now = this.lifetime ? await this.store.now() : 0;
    const all = Object.entries(JSON.parse(text) as Entries<T>);
    return Object.fromEntries(all.filter(([, [, endsAt = Infinity]]) => endsAt > now));
  }
}
