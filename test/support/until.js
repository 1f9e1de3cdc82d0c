import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';

/**
 * Polls until `condition` gives something truthy, and resolves to that. An error it throws ends the wait.
 * @template T
 * @param {() => T | Promise<T>} condition
 * @param {string} [what] What is awaited, for the error.
 * @param {number} [timeout] Generous, as it only bounds a failure.
 * @returns {Promise<NonNullable<T>>}
 */
export async function until(condition, what = String(condition), timeout = 30_000) {
  const deadline = performance.now() + timeout;
  for (let delay = 1; ; delay = Math.min(delay * 2, 25)) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`Gave up after ${timeout} ms waiting for: ${what}`);
    await sleep(delay);
  }
}

/** A topic prefix that keeps one test's traffic apart on a shared broker. */
export function uniquePrefix() {
  return `t${randomBytes(6).toString('hex')}`;
}
