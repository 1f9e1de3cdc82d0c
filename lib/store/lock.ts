import { randomUUID } from 'node:crypto';
import type { Entry, Hold, Store, WaitOptions } from './store.js';

/** The lifetime of a lock on a short piece of work: how soon it is free again if its process dies. */
export const SHORT_LOCK = 5_000;
const RENEWALS_A_LIFETIME = 4;

/** A key that one process holds for as long as it lives and reaches the store. */
export class Lock {
  private readonly timer: NodeJS.Timeout;
  private renewal: Promise<unknown> | undefined;

  private constructor(
    private readonly store: Store,
    private hold: Hold,
    private readonly lifetime: number,
    /** Counted from when the store was asked, so that it ends here before it ends there. 0 once it is given up. */
    private heldUntil: number,
  ) {
    this.timer = setInterval(() => void this.renew(), lifetime / RENEWALS_A_LIFETIME).unref();
  }

  /** Resolves to the lock, or to the value that the key has instead. */
  static async acquire(store: Store, key: string, lifetime: number, options?: WaitOptions): Promise<Lock | string> {
    // Earlier releases store a lock in the same form, and may share the store with this one.
    const holder = `claim ${randomUUID()}`;
    let askedAt = performance.now();
    let hold = await store.acquire(key, holder, lifetime, options);
    // After a late answer, as through an outage, much of the lifetime may be gone. The caller's signal must not end
    // this second call, or nobody would release what the first one took.
    if (typeof hold !== 'string' && performance.now() - askedAt > lifetime / 2) {
      askedAt = performance.now();
      hold = await store.acquire(key, holder, lifetime);
    }
    return typeof hold === 'string' ? hold : new Lock(store, hold, lifetime, askedAt + lifetime);
  }

  get isHeld(): boolean {
    return performance.now() < this.heldUntil;
  }

  /** Higher than that of each earlier holder. */
  get number(): number {
    return this.hold.number;
  }

  /** Sets or removes a key that the lock guards. If the store refuses that, the lock is lost, and `isHeld` says so. */
  async set(key: string, entry: Entry | undefined): Promise<void> {
    if (await this.store.setIfHeld(this.hold, key, entry)) return;
    if (this.isHeld) await this.renew();
    if (!this.isHeld || !(await this.store.setIfHeld(this.hold, key, entry))) this.abandon();
  }

  /** Leaves the key to expire. */
  abandon(): void {
    clearInterval(this.timer);
    this.heldUntil = 0;
  }

  async release(): Promise<void> {
    this.abandon();
    await this.renewal;
    await this.store.release(this.hold);
  }

  /** Never rejects: the link reports an outage, and the lock runs out by itself. */
  private renew(): Promise<unknown> {
    return (this.renewal ??= Promise.allSettled([this.extend()]).then(() => (this.renewal = undefined)));
  }

  private async extend(): Promise<void> {
    const { store, hold, lifetime } = this;
    const askedAt = performance.now();
    if (!(await store.renew(hold, lifetime))) {
      // A store that restarted, or whose clock jumped, has dropped it early. It may still be free.
      const again = this.isHeld && (await store.acquire(hold.key, hold.holder, lifetime));
      if (typeof again !== 'object') return this.abandon();
      this.hold = again;
    }
    if (this.heldUntil > 0) this.heldUntil = askedAt + lifetime;
  }
}
