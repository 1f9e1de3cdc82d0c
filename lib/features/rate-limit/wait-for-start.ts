import { setTimeout as sleep } from 'node:timers/promises';
import type { Log } from '../../transport/connection.js';
import { runIsolated } from '../../util/async-scope.js';
import { errorText } from '../../util/error-text.js';
import { Header, numberHeader, withHeaders } from '../../bus/envelope.js';
import { keyOf } from '../../bus/keys.js';
import type { RateLimit } from '../../bus/flow-options.js';
import type { RateBacklog } from './rate-backlog.js';
import { RateLimiter, type Grant } from './rate-limiter.js';
import { MAX_DELAY } from '../../config/limits.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import type { Binding } from '../../bus/worker/binding.js';
import type { Job } from '../../bus/worker/incoming.js';
import { dead, GIVE_BACK, type Outcome, type Process, type Retry, type Step } from '../../bus/worker/outcome.js';
import type { Services } from '../../bus/worker/services.js';
import type { WindDown } from '../../bus/worker/waiting-room.js';

const ASK_AGAIN_AFTER = 1_000;
/** A job that waits here stops being counted this long before its start, so that the store does not make it late. */
const ABOUT_TO_START = 250;

/** Lets a job start only at a time that the store has granted. It stands in the slot, so nothing delays the start. */
export function rateLimit(binding: Binding, limit: RateLimit, windDown: WindDown, services: Services): Step {
  const { store, link, backlogs, timers, settings } = services;
  const limiter = new RateLimiter(binding.sharedName!, limit, store, timers);
  const waitForStore = storeWaiter(binding.name, settings.log);
  const grants = new WeakMap<Job, Grant & { kind: 'start' }>();

  /** `undefined` where no queue can be counted or purged. */
  function backlogOf({ queue }: Job): RateBacklog | undefined {
    return link.capabilities.inspection ? backlogs.of(queue!) : undefined;
  }

  /** Resolves to nothing once the job may start. */
  async function admit(job: Job, key: string): Promise<Outcome | undefined> {
    const { packet, queue } = job;
    while (windDown.has(job) && !job.lost) {
      const purgedAt = backlogOf(job)?.purgedAt ?? 0;
      const granted = grants.get(job);
      const wait = (granted?.at ?? 0) - timers.now;
      let retry: Retry | undefined;
      if (!granted || timers.now > granted.until) {
        const grant = await limiter.ask(key, numberHeader(packet, Header.turn), purgedAt).catch(waitForStore);
        if (grant?.kind === 'start') grants.set(job, grant);
        if (grant?.kind !== 'turn') continue;
        const delay = Math.min(grant.delay, MAX_DELAY);
        retry = { kind: 'retry', packet: withHeaders(packet, { [Header.turn]: grant.turn }), delay, lane: queue!.lane };
      } else if (wait <= 0) {
        return void grants.delete(job);
      } else if (queue!.lane === 'suspect') {
        // A suspect takes so long to reach a slot that it would miss each start.
        await sleep(Math.min(wait, ASK_AGAIN_AFTER), undefined, { ref: false });
      } else {
        if (wait <= ABOUT_TO_START * 2) return { kind: 'retry', packet, delay: wait, staysHere: true };
        retry = { kind: 'retry', packet, delay: wait - ABOUT_TO_START, staysHere: true };
      }
      retry &&= await counted(job, retry, purgedAt).catch(waitForStore);
      if (retry) return retry;
    }
    return GIVE_BACK;
  }

  /** Resolves to nothing where a purge has come between, as the turn may then be an earlier one. */
  async function counted(job: Job, retry: Retry, purgedAt: number): Promise<Retry | undefined> {
    const [backlog, dueAt] = [backlogOf(job), timers.now + retry.delay];
    if (!backlog) return retry;
    const ticket = await backlog.join(retry.delay, waitsHere(retry) ? 'running' : 'delayed', purgedAt);
    if (ticket === undefined) return undefined;
    const packet = withHeaders(retry.packet, { [Header.ticket]: ticket });
    return { ...retry, packet, delay: Math.max(dueAt - timers.now, 0) };
  }

  function waitsHere({ staysHere }: Retry): boolean {
    return staysHere === true || binding.orderBy !== undefined;
  }

  /** A stop or a pause puts a job that waits here back in its queue, where the broker counts it. */
  function leaveAtWindDown(job: Job, outcome: Outcome): void {
    const ticket = outcome.kind === 'retry' && waitsHere(outcome) && outcome.packet.headers?.[Header.ticket];
    if (ticket) windDown.listen(job, () => void Promise.allSettled([backlogOf(job)!.leave(ticket)]));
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
      windDown.passOnAfter(
        () => admit(job, key),
        start,
        job,
        (outcome) => {
          leaveAtWindDown(job, outcome);
          done(outcome);
        },
      );
    };
  };
}

/** Takes a failure of the store, and resolves when it is time to ask again. */
export function storeWaiter(name: string, log: Log): (error: unknown) => Promise<undefined> {
  const warn = throttledWarning(log);
  return (error) => {
    warn(() => `${name} waits for its rate limit. ${errorText(error)}`);
    return sleep(ASK_AGAIN_AFTER, undefined, { ref: false });
  };
}
