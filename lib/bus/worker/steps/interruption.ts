import { CANCELLED } from '../outcome.js';
import { RunContext } from '../run-context.js';
import type { Step } from '../step.js';

/** Discards the outcome of a task that is another worker's by now: shutdown gave it back, or the broker took it back. */
export const interruption: Step = (next) => (incoming, done) => {
  const run = incoming.run!;
  next(incoming, (outcome) => {
    // A handler that watches its signal may have returned only because it gave up.
    const hasFinished = outcome.kind === 'done' && !RunContext.sawAbort(run.context!);
    done(run.isAbandoned || (!hasFinished && incoming.lost) ? CANCELLED : outcome);
  });
};
