import { ProtobunnyError } from '../../../message/index.js';
import { callMiddleware, type ProtobunnyMiddleware } from '../../middleware.js';
import type { Dead, Done, Outcome, Step } from '../outcome.js';
import { finishWith } from './call-handler.js';

const TOO_LATE = 'A middleware called next() after its run had ended. Return or await what leads to next().';

/** Runs one of the user's `handle` middleware, which knows values and errors instead of outcomes. */
export function handleMiddleware(middleware: ProtobunnyMiddleware): Step | undefined {
  if (!middleware.handle) return undefined;
  return (next) => (job, done) => {
    const { payload, context } = job;
    const rest = async (): Promise<unknown> => {
      // A middleware may go on after its run has timed out. By then the job belongs to the next attempt.
      if (job.context !== context || job.runningSince === undefined) throw new ProtobunnyError(TOO_LATE);
      const outcome = (await new Promise<Outcome>((resolve) => next(job, resolve))) as Done | Dead;
      if (outcome.kind === 'dead') throw outcome.error;
      return outcome.value;
    };
    finishWith(
      callMiddleware((proceed) => middleware.handle!(payload, context!, proceed), rest),
      done,
    );
  };
}
