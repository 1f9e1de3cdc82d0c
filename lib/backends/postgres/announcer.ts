import type { DatabaseMark, OurDatabase } from '../../transport/outbox.js';
import type { Sockets } from './sockets.js';
import type { Wakeups } from './wakeups.js';

/** In milliseconds. Looks are spaced while commits keep coming, so that readers take several messages at once. */
const LOOK = { soonest: 1, whileBusy: 4, latest: 50 };
/** A transaction that stays open is looked at after this share of its age. */
const SHARE_OF_AGE = 1 / 16;

interface Written {
  readonly transaction: string;
  readonly queue: string;
  readonly firstId: string;
}

/**
 * Announces what the app's transactions have published, once they have ended. They must not notify themselves: PostgreSQL
 * commits such transactions one at a time, each with its wait for the disk and the standby. What is never announced,
 * because this process has died, is found by the readers' poll.
 */
export class Announcer implements OurDatabase {
  refusal?: string;
  isProven = false;
  private readonly open = new Map<string, Written>();
  private latestWriteAt = 0;
  private lookedAt = 0;
  private timer: NodeJS.Timeout | undefined;
  private dueAt = Infinity;
  private isLooking = false;

  constructor(
    readonly mark: DatabaseMark,
    private readonly sockets: Sockets,
    private readonly wakeups: Wakeups,
  ) {
    sockets.onEnd(() => clearTimeout(this.timer));
  }

  announce(transaction: string, queue: string, firstId: string): void {
    if (!this.sockets.isOpen) return;
    const key = `${transaction} ${queue}`;
    if (!this.open.has(key)) this.open.set(key, { transaction, queue, firstId });
    this.latestWriteAt = performance.now();
    this.schedule();
  }

  /** Announces the writes of the transactions that have ended by now. */
  async look(): Promise<void> {
    if (this.open.size === 0) return;
    const { control, schema } = this.sockets;
    const asked = [...this.open];
    const [row] = await control.query(`SELECT ${schema}.announce_ended($1)`, [
      JSON.stringify(asked.map(([, written]) => written)),
    ]);
    const ended = new Set(row![0]?.split(' '));
    for (const [key, { transaction, queue, firstId }] of asked) {
      if (!ended.has(transaction)) continue;
      this.open.delete(key);
      this.wakeups.announced(queue, Number(firstId));
    }
  }

  private schedule(): void {
    if (this.isLooking || this.open.size === 0 || !this.sockets.isOpen) return;
    const now = performance.now();
    const pace = this.open.size > 1 ? this.lookedAt + LOOK.whileBusy - now : 0;
    const delay = Math.min(Math.max(LOOK.soonest, pace, (now - this.latestWriteAt) * SHARE_OF_AGE), LOOK.latest);
    if (now + delay >= this.dueAt) return;
    this.dueAt = now + delay;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => void this.lookAndGoOn().catch(this.sockets.lose), delay).unref();
  }

  private async lookAndGoOn(): Promise<void> {
    this.isLooking = true;
    this.lookedAt = performance.now();
    await this.look();
    this.isLooking = false;
    this.dueAt = Infinity;
    this.schedule();
  }
}
