import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { backoff } from '../../util/waiting.js';

/** Generous, as it only bounds a failure. */
const TIMEOUT = 30_000;

/** Polls until the condition holds. */
export async function until(condition: () => unknown, what = String(condition)): Promise<void> {
  const deadline = performance.now() + TIMEOUT;
  for (let tries = 0; !(await condition()); tries++) {
    if (performance.now() > deadline) assert.fail(`Gave up after ${TIMEOUT} ms waiting for: ${what}`);
    await sleep(backoff(tries, { first: 1, longest: 25 }));
  }
}

/** Compares only the properties that `expected` has, at any depth. */
export function assertHas(actual: unknown, expected: unknown): void {
  if (typeof expected !== 'object' || expected === null) return assert.equal(actual, expected);
  for (const [key, value] of Object.entries(expected)) assertHas(Reflect.get(Object(actual) as object, key), value);
}
