import { DecodeError } from '../../../message/index.js';
import type { Log } from '../../../transport/connection.js';
import { errorSummary, errorTrace } from '../../common/error-report.js';
import { MessageTooLargeError } from '../../../errors.js';
import { checkSize } from '../../publish/size.js';
import type { Binding } from '../binding.js';
import type { Incoming } from '../incoming.js';
import { dead, type Outcome } from '../outcome.js';
import { RunContext } from '../run-context.js';
import { deferred, type Step } from '../step.js';

/** How long a task waits that this process could not decode through a fault of its own. */
const FAULT_DELAY = 5_000;

/** Gives the message its payload and its context. Bytes that cannot be read fail at once, as no retry would change them. */
export function decode({ name, maxMessageSize }: Binding, log: Log): Step {
  function outcomeOf(incoming: Incoming, error: unknown): Outcome {
    if (error instanceof DecodeError || error instanceof MessageTooLargeError || !incoming.shared) {
      return { ...dead(error), isUnreadable: true };
    }
    // The task is not to blame, so it stays as it is, for a sound process to take.
    log.error(`${name} leaves a message of ${incoming.topic} for later: ${errorSummary(error)}`, errorTrace(error));
    return deferred(incoming, FAULT_DELAY);
  }

  return (next) => (incoming, done) => {
    try {
      if (maxMessageSize !== undefined) checkSize(incoming.topic, incoming.packet.body, maxMessageSize);
      incoming.payload = incoming.decode(incoming.packet.body);
    } catch (error) {
      return done(outcomeOf(incoming, error));
    }
    incoming.run!.context = new RunContext(incoming);
    next(incoming, done);
  };
}
