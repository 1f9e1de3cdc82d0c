import { setImmediate as nextTurn } from 'node:timers/promises';
import { Header, numberHeader, withHeaders } from '../../bus/envelope.js';
import type { Job } from '../../bus/worker/incoming.js';
import { dead, type Outcome, type Step } from '../../bus/worker/outcome.js';
import type { Services } from '../../bus/worker/services.js';
import type { WindDown } from '../../bus/worker/waiting-room.js';

/** Counts the workers that a task has lost. A broker tells only that it was out before, so the count travels in a copy. */
export function lostWorkers(windDown: WindDown, { link, quarantine, settlements, settings }: Services): Step {
  function afterLoss(job: Job): Outcome {
    const { packet, queue } = job;
    const earlier = numberHeader(packet, Header.losses) ?? 0;
    // An outage takes tasks from every worker, so a loss that one can explain says nothing about the task.
    const since = numberHeader(packet, Header.lostAt) ?? Date.now() - 2 * settings.lease;
    const isExcused = link.outageEndedAt > since;
    const losses = isExcused ? earlier : earlier + 1;
    const lane = isExcused ? queue!.lane : quarantine.laneAfter(losses, queue!);
    if (lane === 'dead') {
      return dead(new Error(`Its worker was lost ${losses} times, and maxRedeliveries is ${quarantine.maxLosses}`));
    }
    const changes = { [Header.losses]: losses || undefined, [Header.lostAt]: Date.now(), [Header.deadline]: undefined };
    return { kind: 'retry', packet: withHeaders(packet, changes), delay: 0, lane };
  }

  /** A copy can arrive before its original is acked. If it stopped the process then, both would come back. */
  async function originalsAcked({ session }: Job): Promise<void> {
    await settlements.ended();
    await nextTurn();
    // A connection that fails here is lost, and the job with it.
    await Promise.allSettled([session.connection.ping()]);
  }

  return (next) => (job, done) => {
    if (job.redelivered) done(afterLoss(job));
    else if (job.packet.headers?.[Header.lostAt] === undefined) next(job, done);
    else windDown.passOnAfter(originalsAcked, next, job, done);
  };
}
