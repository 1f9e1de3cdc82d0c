import { LeaseClock } from '../../transport/kit/lease-clock.js';
import type { Database } from './database.js';
import { keysOf } from './names.js';
import { LIST_LEASES, RENEW } from './scripts/worker-scripts.js';

/** Covers every entry that a worker holds in one slot, and so on a single server all of them. */
export class Lease {
  readonly clock: LeaseClock;

  constructor(
    private readonly database: Database,
    readonly key: string,
    private readonly span: number,
  ) {
    this.clock = new LeaseClock(span);
  }

  /** Takes it or extends it. Resolves to whether it was there. */
  async renew(): Promise<boolean> {
    this.clock.renew();
    return (await this.database.run<number>(RENEW, [this.key], [this.span])) === 1;
  }

  async end(): Promise<void> {
    await this.database.call(this.key, 'del', [this.key]);
  }
}

/** The keys for a script that asks which workers of these queues live: those of the queues, and then the leases. */
export async function keysWithLeases(database: Database, queueKeys: readonly string[]): Promise<string[]> {
  const keys = queueKeys.flatMap(keysOf);
  return [...keys, ...(await database.run<Buffer[]>(LIST_LEASES, keys, queueKeys)).map(String)];
}
