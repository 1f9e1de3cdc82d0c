import type { Wrapper } from '../../util/chain.js';
import type { Incoming } from './incoming.js';
import type { Dead, Deferred, Finish } from './outcome.js';

/**
 * Takes a message to its outcome, and calls `done` with it exactly once, at once or later. It never throws: a failure is
 * an outcome too. A promise for each step would cost a tenth of the throughput.
 */
export type Process = (incoming: Incoming, done: Finish) => void;

/** Wraps the rest of the pipeline. */
export type Step = Wrapper<Process>;

/** The message comes again later, in the lane that it came from. */
export function deferred({ packet, queue }: Incoming, delay: number): Deferred {
  return { kind: 'deferred', packet, delay, lane: queue?.lane };
}

/** A step that only wants to hear of the messages that fail for good. */
export function onDead(report: (incoming: Incoming, outcome: Dead) => unknown): Step {
  return (next) => (incoming, done) =>
    next(incoming, (outcome) => {
      if (outcome.kind === 'dead') outcome.reports.push(() => report(incoming, outcome));
      done(outcome);
    });
}
