import { HandlerTimeoutError } from '../../../errors.js';
import { dead } from '../outcome.js';
import type { Step } from '../step.js';

/** Fails a run that takes too long. Nothing can stop the handler itself, so whatever it does later is ignored. */
export function timeout(name: string, limit: number): Step {
  return (next) => (incoming, done) => {
    const { run } = incoming;
    let timedOut = false;
    const timer = setTimeout(() => {
      timedOut = true;
      const error = timeoutError(name, limit);
      run!.abort(error);
      done(dead(error));
    }, limit).unref();
    next(incoming, (outcome) => {
      clearTimeout(timer);
      if (!timedOut) done(outcome);
    });
  };
}

export function timeoutError(name: string, limit: number): Error {
  return new HandlerTimeoutError(`${name} did not finish within its timeout of ${limit} ms`);
}
