import { setTimeout as sleep } from 'node:timers/promises';
import { runIsolated } from '../../../util/async-scope.js';
import { errorText } from '../../../util/error-text.js';
import { Header, numberHeader, withHeaders } from '../../envelope.js';
import { keyOf } from '../../flow/keys.js';
import type { RateLimit } from '../../flow/options.js';
import { RateLimiter, type Grant } from '../../flow/rate-limiter.js';
import { MAX_DELAY } from '../../limits.js';
import { throttledWarning } from '../../throttled-warning.js';
import type { Binding } from '../binding.js';
import type { Job } from '../job.js';
import { dead, GIVE_BACK, type Outcome, type Process, type Step } from '../outcome.js';
import type { Services } from '../services.js';
import type { WindDown } from '../wind-down.js';

const ASK_AGAIN_AFTER = 1_000;

/** Lets a job start only at a time that the store has granted. It stands in the slot, so nothing delays the start. */
export function rateLimit(binding: Binding, limit: RateLimit, windDown: WindDown, services: Services): Step {
  const { store, timers, settings } = services;
  const limiter = new RateLimiter(binding.sharedName!, limit, store, timers);
  const warn = throttledWarning(settings.log);
  const grants = new WeakMap<Job, Grant & { kind: 'start' }>();

  /** Resolves to nothing once the job may start. */
  async function admit(job: Job, key: string): Promise<Outcome | undefined> {
    const { packet, queue } = job;
    while (windDown.has(job) && !job.lost) {
      const granted = grants.get(job);
      const wait = (granted?.at ?? 0) - timers.now;
      if (granted && timers.now <= granted.until) {
        if (wait <= 0) return void grants.delete(job);
        // A suspect takes so long to reach a slot that it would miss each start.
        if (queue!.lane !== 'suspect') return { kind: 'retry', packet, delay: wait, staysHere: true };
        await sleep(Math.min(wait, ASK_AGAIN_AFTER), undefined, { ref: false });
        continue;
      }
      const grant = await limiter.ask(key, numberHeader(packet, Header.turn)).catch(waitForStore);
      if (grant?.kind === 'start') grants.set(job, grant);
      if (grant?.kind !== 'turn') continue;
      const delay = Math.min(grant.delay, MAX_DELAY);
      return { kind: 'retry', packet: withHeaders(packet, { [Header.turn]: grant.turn }), delay, lane: queue!.lane };
    }
    return GIVE_BACK;
  }

  async function waitForStore(error: unknown): Promise<undefined> {
    warn(() => `${binding.name} waits for its rate limit. ${errorText(error)}`);
    return sleep(ASK_AGAIN_AFTER, undefined, { ref: false });
  }

  return (next) => {
    const start: Process = (job, done) => runIsolated(next, job, done);
    return (job, done) => {
      let key: string;
      try {
        key = limit.key ? keyOf('rateLimit.key', limit.key, job.payload) : '';
      } catch (error) {
        return done(dead(error));
      }
      windDown.passOnAfter(() => admit(job, key), start, job, done);
    };
  };
}
