import { LeaseClock } from '../lease-clock.js';
import type { Database } from './database.js';
import { keysOf, leaseOf } from './names.js';
import { LIST_LEASES, RENEW } from './scripts/worker-scripts.js';

/** A worker's lease, which covers every entry that it holds. A cluster has a copy in each slot that it works in. */
export class Lease {
  readonly clock: LeaseClock;
  private readonly taken = new Map<string, Promise<unknown>>();

  constructor(
    private readonly database: Database,
    readonly worker: string,
    readonly span: number,
  ) {
    this.clock = new LeaseClock(span);
  }

  get keys(): string[] {
    return [...this.taken.keys()];
  }

  async cover(queueKey: string): Promise<void> {
    const key = leaseOf(this.worker, queueKey);
    if (this.taken.size === 0) this.clock.renew();
    if (!this.taken.has(key)) this.taken.set(key, this.database.run(RENEW, [key], [this.span]));
    await this.taken.get(key);
  }

  /** Resolves to whether it was still there. */
  async renew(): Promise<boolean> {
    this.clock.renew();
    const kept = await Promise.all(this.keys.map((key) => this.database.run<number>(RENEW, [key], [this.span])));
    return kept.every(Boolean);
  }

  async end(): Promise<void> {
    await Promise.all(this.keys.map((key) => this.database.call(key, 'del', [key])));
  }
}

/** The keys for a script that asks which workers of these queues live: those of the queues, and then the leases. */
export async function keysWithLeases(database: Database, queueKeys: readonly string[]): Promise<string[]> {
  const keys = queueKeys.flatMap(keysOf);
  return [...keys, ...(await database.run<Buffer[]>(LIST_LEASES, keys, queueKeys)).map(String)];
}
