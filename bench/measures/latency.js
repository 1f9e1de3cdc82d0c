import { setTimeout as sleep } from 'node:timers/promises';
import { percentile } from '../statistics.js';

/**
 * Publishes at a steady rate. The figure is the 99th percentile of the time until the handler starts, in milliseconds.
 * It counts from when a message was due, so a sender that falls behind hides nothing.
 */
export async function prepare(spec) {
  let onHandled;
  const { send } = await (await import(`../contenders/${spec.module}.js`)).start(spec, (n) => onHandled(n));
  let next = 1;
  return async (usualDuration) => {
    // A short round would miss the rare pauses that this is about.
    const duration = 2 * usualDuration;
    const [first, started, count] = [next, performance.now(), Math.ceil((spec.rate * duration) / 1000)];
    const dueAt = (n) => started + ((n - first) * 1000) / spec.rate;
    const times = [];
    const handled = new Promise((resolve) => {
      onHandled = (n) => void (times.push(performance.now() - dueAt(n)) === count && resolve());
    });
    for (; next < first + count; await sleep(1)) {
      while (next < first + count && dueAt(next) <= performance.now()) void send(next++);
    }
    await handled;
    return percentile(times, 0.99);
  };
}
