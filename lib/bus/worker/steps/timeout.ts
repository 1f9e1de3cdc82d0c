import { HandlerTimeoutError } from '../../../errors.js';
import { dead, type Step } from '../outcome.js';

/** Fails a run that takes too long. Nothing can stop the handler itself, so whatever it does later is ignored. */
export function timeout(name: string, limit: number): Step {
  return (next) => (job, done) => {
    let timedOut = false;
    const timer = setTimeout(() => {
      timedOut = true;
      const error = new HandlerTimeoutError(`${name} did not finish within its timeout of ${limit} ms`);
      job.abort(error);
      done(dead(error));
    }, limit).unref();
    next(job, (outcome) => {
      clearTimeout(timer);
      if (!timedOut) done(outcome);
    });
  };
}
