import { setImmediate as nextTurn } from 'node:timers/promises';
import { Header, numberHeader, withHeaders } from '../../bus/common/envelope.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import { dead, type Outcome } from '../../bus/worker/outcome.js';
import type { Step } from '../../bus/worker/step.js';
import type { Bus } from '../../bus/bus.js';
import type { Workload } from '../../bus/worker/workload.js';
import { PoisonHeader } from './headers.js';
import type { Quarantine } from './quarantine.js';

/** Counts the workers that a task has lost. A broker tells only that it was out before, so the count travels in a copy. */
export function lostWorkers(workload: Workload, quarantine: Quarantine, { link, settlements, settings }: Bus): Step {
  function afterLoss(incoming: Incoming): Outcome {
    const { packet, queue } = incoming;
    const earlier = numberHeader(packet, PoisonHeader.losses) ?? 0;
    // An outage takes tasks from every worker, so a loss that one can explain says nothing about the task.
    const since = numberHeader(packet, PoisonHeader.lostAt) ?? Date.now() - 2 * settings.lease;
    const isExcused = link.outageEndedAt > since;
    const losses = isExcused ? earlier : earlier + 1;
    const lane = isExcused ? queue!.lane : quarantine.laneAfter(losses, queue!);
    if (lane === 'dead') {
      return dead(new Error(`Its worker was lost ${losses} times, and maxRedeliveries is ${quarantine.maxLosses}`));
    }
    const changes = {
      [PoisonHeader.losses]: losses || undefined,
      [PoisonHeader.lostAt]: Date.now(),
      [Header.deadline]: undefined,
    };
    return { kind: 'deferred', packet: withHeaders(packet, changes), delay: 0, lane };
  }

  /** A copy can arrive before its original is acked. If it stopped the process then, both would come back. */
  async function originalsAcked({ session }: Incoming): Promise<void> {
    await settlements.ended();
    await nextTurn();
    // A connection that fails here is lost, and the message with it.
    await Promise.allSettled([session.connection.ping()]);
  }

  return (next) => (incoming, done) => {
    if (incoming.redelivered) done(afterLoss(incoming));
    else if (incoming.packet.headers?.[PoisonHeader.lostAt] === undefined) next(incoming, done);
    else workload.passOnAfter(originalsAcked, next, incoming, done);
  };
}

/** A request that has lost a worker may be half done, so it must run. Release 0.1 stored those with their deadline. */
export const keepStarted: Step = (next) => (incoming, done) => {
  if (numberHeader(incoming.packet, PoisonHeader.losses) !== undefined) {
    incoming.packet = withHeaders(incoming.packet, { [Header.deadline]: undefined });
  }
  next(incoming, done);
};
