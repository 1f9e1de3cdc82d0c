import type { Log } from '../../../transport/connection.js';
import { Header, numberHeader } from '../../envelope.js';
import type { Job } from '../incoming.js';
import { SKIPPED, type Step } from '../outcome.js';

/** Skips a request whose caller has stopped waiting, unless it may be half done. */
export function deadline(name: string, log: Log): Step {
  return (next) => (job, done) => {
    const due = numberHeader(job.packet, Header.deadline);
    if (due === undefined || Date.now() <= due || mayHaveStarted(job)) return next(job, done);
    log.warn(`${name} skips a request on ${job.topic}: its time ran out.`);
    done(SKIPPED);
  };
}

/** Our own copies of a started job carry no deadline. Release 0.1 left it on those that had lost a worker. */
function mayHaveStarted({ redelivered, packet }: Job): boolean {
  return redelivered || numberHeader(packet, Header.losses) !== undefined;
}
