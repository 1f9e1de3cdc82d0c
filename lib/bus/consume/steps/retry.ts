import { RequeueMessage, UnrecoverableError } from '../../errors.js';
import { readSafely } from '../../text.js';
import type { HeldJobs } from '../held-jobs.js';
import type { Job } from '../job.js';
import { retryAs, type Retry, type Step } from '../outcome.js';
import { backoff, type RetryPolicy } from '../retry-policy.js';

/** Makes a retry of a failure, while attempts are left or the handler asks for one. */
export function retry(policy: RetryPolicy, requeueDelay: number, held: HeldJobs): Step {
  function retryOf(job: Job, error: unknown): Retry | undefined {
    // A broadcast can only wait in this process.
    if (!job.shared && !held.hasRoom) return undefined;
    if (is(error, RequeueMessage)) {
      // A subclass may have a `delay` of its own kind.
      return retryAs(job, job.attempt, Number.isFinite(error.delay) ? error.delay! : requeueDelay);
    }
    if (job.attempt >= policy.attempts || is(error, UnrecoverableError)) return undefined;
    return retryAs(job, job.attempt + 1, backoff(policy, job.attempt));
  }

  return (next) => (job, done) =>
    next(job, (outcome) => done(outcome.kind === 'dead' ? (retryOf(job, outcome.error) ?? outcome) : outcome));
}

function is<T>(error: unknown, type: new () => T): error is T {
  return readSafely(() => error instanceof type, false);
}
