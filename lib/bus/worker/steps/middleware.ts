import type { Log } from '../../../transport/connection.js';
import { callMiddleware } from '../../common/call-middleware.js';
import type { ProtobunnyMiddleware } from '../../../config/middleware.js';
import type { Outcome } from '../outcome.js';
import type { Step } from '../step.js';
import { finishWith } from './call-handler.js';

/** Runs one of the user's `handle` middleware, which knows values and errors instead of outcomes. */
export function handleMiddleware(name: string, middleware: ProtobunnyMiddleware, log: Log): Step | undefined {
  if (!middleware.handle) return undefined;
  return (next) => (incoming, done) => {
    const { payload, run } = incoming;
    const { context } = run!;
    let undone: Outcome | undefined;
    const rest = async (): Promise<unknown> => {
      if (!run!.hasSlot) {
        // After a timeout the message belongs to the next attempt. Otherwise the middleware has let it pass for handled.
        context!.signal.throwIfAborted();
        return log.error(
          `${name} never ran on message ${context!.messageId}: a middleware called next() only after it had returned. ` +
            'Return or await what leads to next().',
        );
      }
      const outcome = await new Promise<Outcome>((resolve) => next(incoming, resolve));
      if (outcome.kind === 'done') return outcome.value;
      if (outcome.kind === 'dead') throw outcome.error;
      undone = outcome;
      throw new Error('Its batch did not start, so the message goes back to its queue.');
    };
    finishWith(
      callMiddleware((proceed) => middleware.handle!(payload, context!, proceed), rest),
      (outcome) => done(undone ?? outcome),
    );
  };
}
