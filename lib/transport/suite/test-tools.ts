import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';

/** Generous, as it only bounds a failure. */
const PATIENCE = 30_000;

/** Polls until the condition holds. */
export async function until(condition: () => unknown, what = String(condition)): Promise<void> {
  const deadline = performance.now() + PATIENCE;
  for (let pause = 1; !(await condition()); pause = Math.min(pause * 2, 25)) {
    if (performance.now() > deadline) assert.fail(`Gave up after ${PATIENCE} ms waiting for: ${what}`);
    await sleep(pause);
  }
}

/** Compares only the properties that `expected` has, at any depth. */
export function assertHas(actual: unknown, expected: unknown): void {
  if (typeof expected !== 'object' || expected === null) return assert.equal(actual, expected);
  for (const [key, value] of Object.entries(expected)) assertHas(Reflect.get(Object(actual) as object, key), value);
}
