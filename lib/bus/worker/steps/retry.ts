import { readSafely } from '../../../util/error-text.js';
import { RequeueMessage, UnrecoverableError } from '../../../errors.js';
import { MAX_DELAY } from '../../../config/limits.js';
import type { Settings } from '../../../config/resolve-settings.js';
import { show } from '../../../util/text.js';
import { throttledWarning } from '../../../util/throttled-warning.js';
import type { Binding } from '../binding.js';
import type { HeldJobs } from '../held-jobs.js';
import type { Job } from '../incoming.js';
import { retryAs, type Retry, type Step } from '../outcome.js';
import { backoff } from '../retry-policy.js';

/** Makes a retry of a failure, while attempts are left or the handler asks for one. */
export function retry({ name, retry: policy }: Binding, held: HeldJobs, { requeueDelay, log }: Settings): Step {
  const warn = throttledWarning(log);

  /** The delay often comes from another service's header, and a bad one must not fail the task. */
  function delayOf({ delay = requeueDelay }: RequeueMessage): number {
    if (typeof delay === 'number' && !Number.isNaN(delay)) return Math.min(Math.max(delay, 0), MAX_DELAY);
    warn(() => `${name} gave RequeueMessage the delay ${show(delay)}, so requeueDelay is used. Give it milliseconds.`);
    return requeueDelay;
  }

  function retryOf(job: Job, error: unknown): Retry | undefined {
    // A broadcast can only wait in this process.
    if (!job.shared && !held.hasRoom) return undefined;
    if (is(error, RequeueMessage)) return retryAs(job, job.attempt, delayOf(error));
    if (job.attempt >= policy.attempts || is(error, UnrecoverableError)) return undefined;
    return retryAs(job, job.attempt + 1, backoff(policy, job.attempt));
  }

  return (next) => (job, done) =>
    next(job, (outcome) => done(outcome.kind === 'dead' ? (retryOf(job, outcome.error) ?? outcome) : outcome));
}

function is<T>(error: unknown, type: new () => T): error is T {
  return readSafely(() => error instanceof type, false);
}
