import { setTimeout as sleep } from 'node:timers/promises';
import type { Link } from '../../link/link.js';
import type { Answerer, Incoming } from '../incoming.js';
import { CANCELLED, dead, type Done, type Outcome } from '../outcome.js';
import { mayPass, OFFER_INTERVAL, type RepeatableWrite } from '../repeatable-write.js';
import { onDead, type Step } from '../step.js';
import type { Workload } from '../workload.js';

// The ack waits for the result, so that a crash repeats both, and a group of result listeners misses none.

/** Answers from the message's slot, so that a handler cannot outrun its results. */
export function replyOnSuccess(answerer: Answerer, { blocking }: Link, workload: Workload, isOrdered: boolean): Step {
  const succeeded = answerer.succeeded.bind(answerer);

  /**
   * Offers the result of an ordered message again, and keeps its slot meanwhile. Left to the settler, as other results
   * are, the next message of its key could be acked first.
   */
  async function insist(incoming: Incoming, outcome: Done, unsent: RepeatableWrite): Promise<Outcome> {
    while (!incoming.lost && !workload.isStopped) {
      await sleep(OFFER_INTERVAL, undefined, { ref: false });
      const [offer] = await Promise.allSettled([unsent.offer(blocking)]);
      if (offer.status === 'fulfilled') return outcome;
      if (!mayPass(offer.reason)) return dead(offer.reason);
    }
    return CANCELLED;
  }

  return (next) => (incoming, done) =>
    next(incoming, (outcome) => {
      if (outcome.kind !== 'done' || outcome.isSilent) return done(outcome);
      const sending = inScopeOf(incoming, succeeded, outcome.value);
      if (!sending) return done(outcome);
      sending.then(
        (unsent) => {
          if (unsent && isOrdered) void insist(incoming, outcome, unsent).then(done);
          else done(unsent ? { ...outcome, unsent } : outcome);
        },
        (error: unknown) => done(dead(error)),
      );
    });
}

export function replyOnFailure(answerer: Answerer): Step {
  const failed = answerer.failed.bind(answerer);
  return onDead((incoming, outcome) => inScopeOf(incoming, failed, outcome));
}

function inScopeOf<Given, Sent>(
  incoming: Incoming,
  answer: (incoming: Incoming, given: Given) => Sent,
  given: Given,
): Sent {
  return incoming.scope ? incoming.scope.runInAsyncScope(answer, undefined, incoming, given) : answer(incoming, given);
}
