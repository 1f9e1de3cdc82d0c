import { AsyncResource } from 'node:async_hooks';

const NAME = 'protobunny';

// Made at import, before the app has entered any AsyncLocalStorage of its own.
const root = new AsyncResource(NAME);

/** Remembers the current async context, for `runInAsyncScope` to return to. */
export function captureScope(): AsyncResource {
  return new AsyncResource(NAME);
}

/** Runs `work` in an empty async context of its own, so that no store leaks in and no `enterWith` leaks out. */
export function runIsolated<Arguments extends unknown[], Value>(
  work: (...given: Arguments) => Value,
  ...given: Arguments
): Value {
  return root.runInAsyncScope(captureScope).runInAsyncScope(work, undefined, ...given);
}
