import { abort, IN_FLIGHT } from '../workload.js';

const STALL = 30_000;
/** How many calls of IN_FLIGHT messages each are under way at once. */
const BULK_CALLS = 4;

/** Publishes for `duration` ms, and then waits until each message has been handled exactly once. */
export async function prepare(spec) {
  // Bounds the backlog, so that a broker that stores no broadcasts never has to drop one.
  const maxUnhandled = spec.padding ? IN_FLIGHT : 4_096;
  const unhandled = new Set();
  let [next, waiters] = [1, []];
  const handle = (n) => {
    if (!unhandled.delete(n)) abort(`Message ${n} was handled twice`);
    if (waiters.length > 0 && unhandled.size <= waiters.at(-1).below) waiters.pop().wake();
  };
  const take = () => (unhandled.add(next), next++);
  const whenAtMost = (below) => new Promise((wake) => waiters.push({ below, wake }));
  const { send, sendMany } = await (await import(`../contenders/${spec.module}.js`)).start(spec, handle);
  if (spec.burst) await Promise.all(Array.from({ length: spec.burst }, () => send(take())));
  if (unhandled.size > 0) await whenAtMost(0);

  return async (duration, tally) => {
    const [first, started] = [next, performance.now()];
    const watchdog = setTimeout(() => {
      throw new Error(`${unhandled.size} messages were never handled`);
    }, duration + STALL);
    const publish = async () => {
      while (performance.now() - started < duration) {
        if (unhandled.size >= maxUnhandled) await whenAtMost(maxUnhandled);
        if (spec.bulk) await sendMany(Array.from({ length: IN_FLIGHT }, take));
        else await send(take());
      }
    };
    await Promise.all(Array.from({ length: spec.bulk ? BULK_CALLS : IN_FLIGHT }, publish));
    if (unhandled.size > 0) await whenAtMost(0);
    clearTimeout(watchdog);
    tally.messages = next - first;
    return (tally.messages * 1000) / (performance.now() - started);
  };
}
