import { setTimeout as sleep } from 'node:timers/promises';
import { Header, numberHeader } from '../../bus/envelope.js';
import type { Job } from '../../bus/worker/incoming.js';
import type { Step } from '../../bus/worker/outcome.js';
import type { Services } from '../../bus/worker/services.js';
import type { WindDown } from '../../bus/worker/waiting-room.js';

/** How long a suspect goes back to the broker for, while another one is here. */
const POSTPONEMENT = 1_000;

/** Time for suspects that arrived together to go back to the broker, before one of them may kill the process. */
const CLEARING_TIME = 250;

/** Lets one task of the suspect lanes into the process at a time. */
export function suspects(windDown: WindDown, { quarantine, settlements }: Services): Step {
  async function othersCleared({ packet }: Job): Promise<void> {
    const isDangerous = quarantine.isDangerous(numberHeader(packet, Header.losses) ?? 0);
    if (isDangerous) await sleep(CLEARING_TIME);
    await settlements.ended();
    // Their acks leave on a later turn of the event loop.
    if (isDangerous) await sleep(CLEARING_TIME / 5);
  }

  return (next) => (job, done) => {
    if (job.queue!.lane !== 'suspect') return next(job, done);
    if (quarantine.occupied) return done({ kind: 'retry', packet: job.packet, delay: POSTPONEMENT, lane: 'suspect' });
    quarantine.occupied = true;
    windDown.passOnAfter(othersCleared, next, job, (outcome) => {
      quarantine.occupied = false;
      done(outcome);
    });
  };
}
