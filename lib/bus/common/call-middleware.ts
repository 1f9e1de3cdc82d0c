import { isRecord } from '../../util/is-record.js';
import { ConfigurationError } from '../../errors.js';

/** What `next()` returns. `await` calls the `then` of a subclass, so it can tell whether anyone took its outcome. */
class Watched<Value> extends Promise<Value> {
  static override readonly [Symbol.species] = Promise;
  isTaken = false;

  override then: Promise<Value>['then'] = (onValue, onError) => {
    this.isTaken = true;
    return super.then(onValue, onError);
  };
}

/**
 * Calls one middleware. One that forgets to return `next()` must not make failed or unfinished work look finished, so
 * a failure ends only in a middleware that has waited for it.
 */
export async function callMiddleware<Value>(
  middleware: (next: () => Promise<Value>) => unknown,
  rest: () => Promise<Value>,
): Promise<unknown> {
  let work: Promise<Value> | undefined;
  let isCaught = false;
  const value: unknown = await middleware(() => {
    isCaught = false;
    const started = (work = rest());
    const watched = new Watched<Value>((resolve, reject) => void started.then(resolve, reject));
    void Promise.prototype.then.call(watched, undefined, () => (isCaught = watched.isTaken));
    return watched;
  });
  if (isRecord(value) && typeof value.subscribe === 'function') {
    throw new ConfigurationError('A middleware returned an Observable, which nothing runs. Wrap it in lastValueFrom.');
  }
  if (!work || isCaught) return value;
  const own = await work;
  return value === undefined ? own : value;
}
