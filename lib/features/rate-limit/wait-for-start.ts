import { setTimeout as sleep } from 'node:timers/promises';
import type { Queue } from '../../transport/connection.js';
import { withHeaders } from '../../bus/common/envelope.js';
import { keyOf } from '../../bus/common/keys.js';
import { RateHeader } from './headers.js';
import type { RateBacklog } from './rate-backlog.js';
import type { Grant, RateLimiter } from './rate-limiter.js';
import { recheckOf } from './recheck.js';
import { MAX_DELAY } from '../../config/limits.js';
import type { Binding } from '../../bus/worker/binding.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import { dead, CANCELLED, type Deferred, type Outcome } from '../../bus/worker/outcome.js';
import type { Bus } from '../../bus/bus.js';
import { deferred, type Step } from '../../bus/worker/step.js';
import type { Workload } from '../../bus/worker/workload.js';

/** How long a suspect sleeps at most before it looks whether it is still wanted. */
const LONGEST_SLEEP = 1_000;
/** A message that waits in the worker leaves the backlog this long before its start, as that takes a call to the store. */
const ABOUT_TO_START = 250;

/** Lets a message start only at a time that the store has granted. It runs in the slot, so nothing delays the start. */
export function waitForStart(
  binding: Binding,
  limiter: RateLimiter,
  workload: Workload,
  backlogOf: (queue: Queue) => RateBacklog,
  { link, timers }: Bus,
): Step {
  const { limit, reserve } = limiter;
  const grants = new WeakMap<Incoming, Grant & { kind: 'start' }>();

  /** Resolves to nothing once the message may start. */
  async function admit(incoming: Incoming, key: string, isWanted: () => boolean): Promise<Outcome | undefined> {
    const { packet, queue, job } = incoming;
    // Without inspection, no queue can be counted or purged. The store counts and purges jobs wherever they wait.
    const backlog = link.capabilities.inspection && !job ? backlogOf(queue!) : undefined;
    // A job whose rate has another key than its own gets a turn, as a task does.
    const holdUp = job && (!limit.key ? 'worker' : job.key === key ? 'key' : undefined);
    while (isWanted()) {
      const purgedAt = backlog?.purgedAt ?? 0;
      const granted = grants.get(incoming);
      const wait = (granted?.at ?? 0) - timers.now;
      let later: Deferred | undefined;
      if (!granted || timers.now > granted.until) {
        const grant = await limiter.ask(key, packet, purgedAt, holdUp);
        if (grant.kind === 'holdUp') {
          job!.holdUp(grant.scope, grant.delay);
          return deferred(incoming, 0);
        }
        if (grant.kind === 'start') {
          grants.set(incoming, grant);
          if (grant.at <= timers.now) reserve?.missed();
          continue;
        }
        later = { ...deferred(incoming, Math.min(grant.delay, MAX_DELAY)), packet: grant.packet };
      } else if (wait <= 0) {
        return void grants.delete(incoming);
      } else if (queue!.lane === 'suspect') {
        // A suspect takes so long to reach a slot that it would miss each start.
        await sleep(Math.min(wait, LONGEST_SLEEP), undefined, { ref: false });
      } else {
        if (wait <= ABOUT_TO_START * 2) return { ...deferred(incoming, wait), staysHere: true };
        later = { ...deferred(incoming, wait - ABOUT_TO_START), staysHere: true };
      }
      if (later && backlog) later = await counted(backlog, later, purgedAt);
      if (later) return later;
    }
    return CANCELLED;
  }

  /** Resolves to nothing where a purge has come between, as the turn may then be an earlier one. */
  async function counted(backlog: RateBacklog, later: Deferred, purgedAt: number): Promise<Deferred | undefined> {
    const { packet, delay } = later;
    const askedAt = timers.now;
    const isHere = later.staysHere || binding.keepsOrder;
    const stay = await (isHere
      ? backlog.join(() => delay, 'running', purgedAt)
      : backlog.join(recheckOf(delay, limiter.step, packet), 'delayed', purgedAt));
    if (!stay) return undefined;
    return {
      ...later,
      packet: withHeaders(packet, { [RateHeader.ticket]: stay.ticket }),
      delay: Math.max(askedAt + stay.wait - timers.now, 0),
      // It is back in its queue then, where the broker counts it.
      onCancelled: () => void Promise.allSettled([backlog.leave(stay.ticket)]),
    };
  }

  return (next) => (incoming, done) => {
    if (reserve && !grants.has(incoming) && reserve.take()) return next(incoming, done);
    let key: string;
    try {
      key = limit.key ? keyOf('rateLimit.key', limit.key, incoming.payload) : '';
    } catch (error) {
      return done(dead(error));
    }
    workload.passOnAfter((_, isWanted) => admit(incoming, key, isWanted), next, incoming, done);
  };
}
