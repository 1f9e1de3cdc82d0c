import { setTimeout as sleep } from 'node:timers/promises';
import { errorText } from '../../../util/error-text.js';
import type { Link } from '../../link/link.js';
import type { Answerer, Job } from '../incoming.js';
import { dead, GIVE_BACK, onDead, SKIPPED, type Done, type Outcome, type Step } from '../outcome.js';
import { mayPass, OFFER_INTERVAL, type RepeatableWrite } from '../repeatable-write.js';
import type { WindDown } from '../waiting-room.js';

// The ack waits for the result, so that a crash repeats both, and a group of result listeners misses none.

/** Answers from the job's slot, so that a handler cannot outrun its results. */
export function replyOnSuccess(answerer: Answerer, { blocking }: Link, windDown: WindDown, isOrdered: boolean): Step {
  const succeeded = answerer.succeeded.bind(answerer);

  /** The next message of its key must not be acknowledged first, so the job keeps its slot. */
  async function insist(job: Job, outcome: Done, unsent: RepeatableWrite): Promise<Outcome> {
    while (!job.lost && !windDown.isStopped) {
      await sleep(OFFER_INTERVAL, undefined, { ref: false });
      const [offer] = await Promise.allSettled([unsent.offer(blocking)]);
      if (offer.status === 'fulfilled') return outcome;
      if (!mayPass(offer.reason)) return dead(offer.reason);
    }
    return GIVE_BACK;
  }

  return (next) => (job, done) =>
    next(job, (outcome) => {
      if (outcome.kind !== 'done' || outcome === SKIPPED) return done(outcome);
      const sending = inScopeOf(job, succeeded, outcome.value);
      if (!sending) return done(outcome);
      sending.then(
        (unsent) => {
          if (unsent && isOrdered) void insist(job, outcome, unsent).then(done);
          else done(unsent ? { ...outcome, unsent } : outcome);
        },
        (error: unknown) => done(dead(error)),
      );
    });
}

export function replyOnFailure(answerer: Answerer): Step {
  const failed = answerer.failed.bind(answerer);
  return onDead((job, error) => inScopeOf(job, failed, errorText(error)));
}

function inScopeOf<Given, Sent>(job: Job, answer: (job: Job, given: Given) => Sent, given: Given): Sent {
  return job.scope ? job.scope.runInAsyncScope(answer, undefined, job, given) : answer(job, given);
}
