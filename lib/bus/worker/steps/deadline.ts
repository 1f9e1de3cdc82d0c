import type { Log } from '../../../transport/connection.js';
import { Header, numberHeader } from '../../common/envelope.js';
import { SKIPPED } from '../outcome.js';
import type { Step } from '../step.js';

/**
 * Skips a request whose caller has stopped waiting, unless it may be half done. The copy of a request that has run has
 * no deadline.
 */
export function deadline(name: string, log: Log): Step {
  return (next) => (incoming, done) => {
    const due = numberHeader(incoming.packet, Header.deadline);
    if (due === undefined || Date.now() <= due || incoming.redelivered) return next(incoming, done);
    log.warn(`${name} skips a request on ${incoming.topic}: its time ran out.`);
    done(SKIPPED);
  };
}
