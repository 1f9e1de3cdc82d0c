import { errorText } from '../../../util/error-text.js';
import type { Link } from '../../link/link.js';
import type { Answerer, Job } from '../job.js';
import { onDead, SKIPPED, type Step } from '../outcome.js';

// The ack waits for the answer, so that a crash repeats both. It does not wait for a full broker, which acks must empty.

/** Answers from the job's slot, so that a handler cannot outrun its results. */
export function replyOnSuccess(answerer: Answerer, { blocking }: Link): Step {
  const succeeded = answerer.succeeded.bind(answerer);
  return (next) => (job, done) =>
    next(job, (outcome) => {
      if (outcome.kind !== 'done' || outcome === SKIPPED) return done(outcome);
      const sending = inScopeOf(job, succeeded, outcome.value);
      if (sending) void blocking.race(sending).then(() => done(outcome));
      else done(outcome);
    });
}

export function replyOnFailure(answerer: Answerer, { blocking }: Link): Step {
  const failed = answerer.failed.bind(answerer);
  return onDead((job, error) => blocking.race(inScopeOf(job, failed, errorText(error))));
}

function inScopeOf<Given, Sent>(job: Job, answer: (job: Job, given: Given) => Sent, given: Given): Sent {
  return job.scope ? job.scope.runInAsyncScope(answer, undefined, job, given) : answer(job, given);
}
