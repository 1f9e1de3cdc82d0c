import type { Step } from '../bus/consume/outcome.js';
import type { Instrument } from '../bus/instrument.js';
import type { InboxClaim, Transactions } from '../bus/outbox/transactions.js';
import type { Timers } from '../util/timers.js';

/** Takes any object for a transaction. Publishes go out at once, and a run that fails counts as its claims' rollback. */
export class FakeTransactions implements Transactions, Instrument {
  private readonly claims = new Map<string, { run: object; expiresAt: number }>();
  private readonly failedRuns = new WeakSet<object>();

  constructor(private readonly timers: Timers) {}

  join(): undefined {
    return undefined;
  }

  async claim(_handle: object, { queue, messageId, window, run }: InboxClaim): Promise<boolean> {
    const key = `${queue} ${messageId}`;
    const earlier = this.claims.get(key);
    if (earlier && earlier.expiresAt > this.timers.now && !this.failedRuns.has(earlier.run)) return false;
    this.claims.set(key, { run, expiresAt: this.timers.now + window });
    return true;
  }

  runStep(): Step {
    return (next) => (job, done) => {
      const { context } = job;
      next(job, (outcome) => {
        if (outcome.kind !== 'done') this.failedRuns.add(context!);
        done(outcome);
      });
    };
  }
}
