import type { Redis } from 'ioredis';
import { sharedRuns } from '../../util/shared-runs.js';
import type { Log } from '../connection.js';
import type { Argument, Sockets } from './sockets.js';

const WAIT_STEP = 250;
/** A replica that leaves may have been promoted. This is long enough for the news of that to arrive. */
const TIME_TO_FAIL_OVER = 3_000;

/**
 * Confirms writes once replicas have them. It waits for all that kept up lately, and not only for the least number:
 * in a planned failover one replica becomes the primary, while the others go on confirming what it will never get.
 */
export class Replication {
  private expected: number;
  /** Resolves once the replicas have all that Redis has answered so far. */
  private readonly confirm = sharedRuns(() => this.wait());
  private isShort = false;

  constructor(
    private readonly sockets: Sockets,
    /** The writes' own socket. WAIT covers only what was sent on it, and blocks it meanwhile. */
    private readonly client: Redis,
    private readonly least: number,
    private readonly log: Log,
  ) {
    this.expected = least;
  }

  async write<T>(command: string, args: Argument[]): Promise<T> {
    const reply = await this.sockets.call<T>(command, args, this.client);
    await this.confirm();
    return reply;
  }

  /** Also shows that the socket answers. */
  async countReplicas(): Promise<void> {
    // No setup has this many, so it ends with its time, and tells how many are there.
    const count = await this.sockets.call<number>('wait', [1_000, 5], this.client);
    this.expected = Math.max(this.expected, count);
  }

  private async wait(): Promise<void> {
    for (const started = performance.now(); ;) {
      const count = await this.sockets.call<number>('wait', [this.expected, WAIT_STEP], this.client);
      const isLate = performance.now() - started > TIME_TO_FAIL_OVER;
      if (count >= this.expected || (isLate && count >= this.least)) {
        this.expected = count;
        this.isShort = false;
        return;
      }
      if (isLate && !this.isShort) {
        this.log.warn(
          `Publishes wait: ${count} replicas keep up, and redis.waitForReplicas is ${this.least}. Start more.`,
        );
      }
      this.isShort ||= isLate;
    }
  }
}
