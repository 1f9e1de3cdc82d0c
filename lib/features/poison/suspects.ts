import { setTimeout as sleep } from 'node:timers/promises';
import { numberHeader } from '../../bus/common/envelope.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import { deferred, type Step } from '../../bus/worker/step.js';
import type { Bus } from '../../bus/bus.js';
import type { Workload } from '../../bus/worker/workload.js';
import { PoisonHeader } from './headers.js';
import type { Quarantine } from './quarantine.js';

/** How long a suspect goes back to the broker for, while another one is here. */
const POSTPONEMENT = 1_000;

/** Time for suspects that arrived together to go back to the broker, before one of them may kill the process. */
const CLEARING_TIME = 250;

/** Lets one task of the suspect lanes into the process at a time. */
export function suspects(workload: Workload, quarantine: Quarantine, { settlements }: Bus): Step {
  async function othersCleared({ packet }: Incoming): Promise<void> {
    const isDangerous = quarantine.isDangerous(numberHeader(packet, PoisonHeader.losses) ?? 0);
    if (isDangerous) await sleep(CLEARING_TIME);
    await settlements.ended();
    // Their acks leave on a later turn of the event loop.
    if (isDangerous) await sleep(CLEARING_TIME / 5);
  }

  return (next) => (incoming, done) => {
    if (incoming.queue!.lane !== 'suspect') return next(incoming, done);
    if (quarantine.occupied) return done(deferred(incoming, POSTPONEMENT));
    quarantine.occupied = true;
    workload.passOnAfter(othersCleared, next, incoming, (outcome) => {
      quarantine.occupied = false;
      done(outcome);
    });
  };
}
