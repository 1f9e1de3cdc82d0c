import { setTimeout as sleep } from 'node:timers/promises';

const POLL = 2;
const QUIET = 20;
const MAX_WAIT = 250;

/**
 * Waits until nothing is likely to be on its way to a consumer: it has all that it asked for, or nothing has come for a
 * moment. Some brokers flag as redelivered what meets a consumer that has just ended, and that would count as a loss.
 */
export async function untilQuiet(expected: () => number): Promise<void> {
  const deadline = performance.now() + MAX_WAIT;
  for (let [before, quietFor] = [expected(), 0]; before > 0 && quietFor < QUIET; before = expected()) {
    if (performance.now() > deadline) return;
    await sleep(POLL);
    quietFor = expected() === before ? quietFor + POLL : 0;
  }
}
