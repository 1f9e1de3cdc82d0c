import { randomUUID } from 'node:crypto';
import type { StoreEntry } from './store.js';
import type { CallOptions } from '../bus/link/pending-calls.js';
import type { SharedStore } from '../bus/link/shared-store.js';

/** How soon a dead process's claim on a short job is free again. */
export const SHORT_CLAIM = 5_000;
const RENEWALS_A_LIFETIME = 4;

/** A key that one process holds for as long as it lives and reaches the store. */
export class Claim {
  private readonly renewal: NodeJS.Timeout;
  private renewing: Promise<void> | undefined;

  private constructor(
    private readonly store: SharedStore,
    private readonly key: string,
    private readonly entry: { readonly value: string; readonly lifetime: number },
    /** Counted from when the store was asked, so that it ends here before it ends there. */
    private heldUntil: number,
  ) {
    const renew = (): unknown => (this.renewing ??= this.renew().finally(() => (this.renewing = undefined)));
    this.renewal = setInterval(renew, entry.lifetime / RENEWALS_A_LIFETIME).unref();
  }

  /** Resolves to the claim, or to the value that the key has instead. */
  static async take(
    store: SharedStore,
    key: string,
    lifetime: number,
    callOptions?: CallOptions,
  ): Promise<Claim | string> {
    const entry = { value: `claim ${randomUUID()}`, lifetime };
    const askedAt = performance.now();
    const value = await store.swap(key, undefined, entry, callOptions);
    if (value !== entry.value) return value!;
    const claim = new Claim(store, key, entry, askedAt + lifetime);
    // The call waited through an outage, so the store's count began at an unknown time.
    if (performance.now() - askedAt > lifetime / 2) await claim.renew();
    return claim;
  }

  get isHeld(): boolean {
    return performance.now() < this.heldUntil;
  }

  /** Leaves the key to expire. */
  abandon(): void {
    clearInterval(this.renewal);
    this.heldUntil = 0;
  }

  /** Frees the key, or leaves `next` in it. */
  async end(next?: StoreEntry): Promise<void> {
    this.abandon();
    await this.renewing;
    const value = await this.store.swap(this.key, this.entry.value, next);
    if (next && value === undefined) await this.store.swap(this.key, undefined, next);
  }

  private async renew(): Promise<void> {
    const { store, key, entry } = this;
    const askedAt = performance.now();
    try {
      let value = await store.swap(key, entry.value, entry);
      // A store that restarted, or whose clock jumped, has dropped it early.
      if (value === undefined && this.isHeld) value = await store.swap(key, undefined, entry);
      if (value !== entry.value) this.abandon();
      else if (this.heldUntil > 0) this.heldUntil = askedAt + entry.lifetime;
    } catch {
      // The link reports an outage, and the claim runs out by itself.
    }
  }
}
