import type { Job } from '../incoming.js';
import { GIVE_BACK, type Outcome, type Step } from '../outcome.js';
import { RunContext } from '../run-context.js';

/** Discards the outcome of a task that is another worker's by now: shutdown gave it back, or the broker took it back. */
export const interruption: Step = (next) => (job, done) =>
  next(job, (outcome) => done(job.overdue || (job.lost && !finishedAnyway(job, outcome)) ? GIVE_BACK : outcome));

/** A handler that watches its signal may have returned only because it gave up. */
function finishedAnyway({ context }: Job, { kind }: Outcome): boolean {
  return kind === 'done' && !RunContext.sawAbort(context!);
}
