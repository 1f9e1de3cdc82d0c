import type { Timers } from '../../util/timers.js';
import { Store, type Write, type WriteResult } from '../../store/store.js';

const SWEEP_INTERVAL = 10_000;

/** Entries expire on the broker's clock, which a test can move. */
export class MemoryStore extends Store {
  private readonly entries = new Map<string, { value: string; expiresAt: number }>();
  private writes = 0;
  private sweeper: NodeJS.Timeout | undefined;

  constructor(private readonly timers: Timers) {
    super();
  }

  async now(): Promise<number> {
    return performance.timeOrigin + this.timers.now;
  }

  async get(key: string): Promise<string | undefined> {
    return this.current(key);
  }

  async write({ key, entry, ifValueIn, ifHeld }: Write): Promise<WriteResult> {
    const found = this.current(key);
    if (ifValueIn && !ifValueIn.includes(found)) return { isWritten: false, found };
    if (ifHeld && this.current(ifHeld.key) !== ifHeld.holder) return { isWritten: false };
    if (entry) this.entries.set(key, { value: entry.value, expiresAt: this.timers.now + (entry.lifetime ?? Infinity) });
    else this.entries.delete(key);
    this.sweepLater();
    return { isWritten: true, number: ++this.writes };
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
