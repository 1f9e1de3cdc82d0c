import { DecodeError } from '../../../message/index.js';
import type { Log } from '../../../transport/connection.js';
import { errorSummary, errorTrace } from '../../error-report.js';
import { MessageTooLargeError } from '../../../errors.js';
import { checkSize } from '../../publish/size.js';
import type { Binding } from '../binding.js';
import type { Job } from '../incoming.js';
import { dead, type Outcome, type Step } from '../outcome.js';
import { RunContext } from '../run-context.js';

/** How long a task waits that this process could not decode through a fault of its own. */
const FAULT_DELAY = 5_000;

/** Gives the job its payload and its context. Bytes that cannot be read fail at once, as no retry would change them. */
export function decode({ name, maxMessageSize }: Binding, log: Log): Step {
  function outcomeOf(job: Job, error: unknown): Outcome {
    if (error instanceof DecodeError || error instanceof MessageTooLargeError || !job.shared) {
      job.unreadable = true;
      return dead(error);
    }
    // The task is not to blame, so it stays as it is, for a sound process to take.
    log.error(`${name} leaves a message of ${job.topic} for later: ${errorSummary(error)}`, errorTrace(error));
    return { kind: 'retry', packet: job.packet, delay: FAULT_DELAY, lane: job.queue?.lane };
  }

  return (next) => (job, done) => {
    try {
      if (maxMessageSize !== undefined) checkSize(job.topic, job.packet.body, maxMessageSize);
      job.payload = job.decode(job.packet.body);
    } catch (error) {
      return done(outcomeOf(job, error));
    }
    job.context = new RunContext(job);
    next(job, done);
  };
}
