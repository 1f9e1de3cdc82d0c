import { setImmediate as nextTurn } from 'node:timers/promises';
import { Header, numberHeader, withHeaders } from '../../bus/common/envelope.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import { deadOfLosses, type Outcome } from '../../bus/worker/outcome.js';
import type { Step } from '../../bus/worker/step.js';
import type { Bus } from '../../bus/bus.js';
import type { Link } from '../../bus/link/link.js';
import type { Workload } from '../../bus/worker/workload.js';
import { lossesOf, PoisonHeader } from './headers.js';
import type { Quarantine } from './quarantine.js';
import { SoloNote } from './solo-note.js';

/** Counts the workers that a task has lost. A broker tells only that it was out before, so the count travels in a copy. */
export function lostWorkers(link: Link, workload: Workload, quarantine: Quarantine, { settlements }: Bus): Step {
  const isExcused = ({ packet }: Incoming): boolean =>
    link.outages.mayExplainLoss(numberHeader(packet, PoisonHeader.lostAt));

  function copyAfterLoss(incoming: Incoming): Outcome {
    const { packet, queue } = incoming;
    const losses = lossesOf(packet) + (isExcused(incoming) ? 0 : 1);
    const changes = {
      [PoisonHeader.losses]: losses || undefined,
      [PoisonHeader.lostAt]: Date.now(),
      [Header.deadline]: undefined,
    };
    const lane = quarantine.laneAfter(losses, queue!);
    return { kind: 'deferred', packet: withHeaders(packet, changes), delay: 0, lane };
  }

  async function afterLastChance(incoming: Incoming): Promise<Outcome> {
    const ranAlone = await new SoloNote(incoming, link).take();
    if (!ranAlone || isExcused(incoming)) return copyAfterLoss(incoming);
    return deadOfLosses(lossesOf(incoming.packet) + 1, quarantine.maxLosses);
  }

  /** A copy can arrive before its original is acked. If it stopped the process then, both would come back. A job has no copy. */
  async function originalsAcked({ session }: Incoming): Promise<void> {
    await settlements.ended();
    await nextTurn();
    // A connection that fails here is lost, and the message with it.
    await Promise.allSettled([session.connection.ping()]);
  }

  return (next) => (incoming, done) => {
    if (incoming.redelivered) {
      if (quarantine.isOnLastChance(incoming)) workload.passOnAfter(afterLastChance, next, incoming, done);
      else done(copyAfterLoss(incoming));
    } else if (incoming.job || incoming.packet.headers?.[PoisonHeader.lostAt] === undefined) next(incoming, done);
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
