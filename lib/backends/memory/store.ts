import type { Timers } from '../../util/timers.js';
import type { Store, StoreEntry } from '../../store/store.js';

const SWEEP_INTERVAL = 10_000;

/** Entries expire on the broker's clock, which a test can move. */
export class MemoryStore implements Store {
  private readonly entries = new Map<string, { value: string; expiresAt: number }>();
  private sweeper: NodeJS.Timeout | undefined;

  constructor(private readonly timers: Timers) {}

  /** With those that have expired, and are not swept yet. */
  get size(): number {
    return this.entries.size;
  }

  async now(): Promise<number> {
    return performance.timeOrigin + this.timers.now;
  }

  async read(key: string): Promise<string | undefined> {
    return this.current(key);
  }

  async swap(key: string, expected: string | undefined, next: StoreEntry | undefined): Promise<string | undefined> {
    const value = this.current(key);
    if (value !== expected) return value;
    if (next) this.entries.set(key, { value: next.value, expiresAt: this.timers.now + (next.lifetime ?? Infinity) });
    else this.entries.delete(key);
    this.sweepLater();
    return next?.value;
  }

  private current(key: string): string | undefined {
    const entry = this.entries.get(key);
    return entry && entry.expiresAt > this.timers.now ? entry.value : undefined;
  }

  private sweepLater(): void {
    this.sweeper ??= setTimeout(() => {
      this.sweeper = undefined;
      const { now } = this.timers;
      for (const [key, { expiresAt }] of this.entries) if (expiresAt <= now) this.entries.delete(key);
      if ([...this.entries.values()].some(({ expiresAt }) => expiresAt < Infinity)) this.sweepLater();
    }, SWEEP_INTERVAL).unref();
  }
}
