import { median } from '../statistics.js';

/** V8 compiles a function only after thousands of calls, and until then its compiler takes one of the cores. */
const WARM_UP = { requests: 30_000, atOnce: 16, longest: 15_000 };

/** One request at a time; the figure is the median, in milliseconds. */
export async function prepare(spec) {
  const { request } = await (await import(`../contenders/${spec.module}.js`)).start(spec, (n) => n);
  let next = 1;
  const warmUntil = performance.now() + WARM_UP.longest;
  const warmUp = async () => {
    while (next <= WARM_UP.requests && performance.now() < warmUntil) await request(next++);
  };
  await Promise.all(Array.from({ length: WARM_UP.atOnce }, warmUp));
  return async (duration, tally) => {
    const times = [];
    for (const end = performance.now() + duration / 2; performance.now() < end;) {
      const [n, started] = [next++, performance.now()];
      const answer = await request(n);
      times.push(performance.now() - started);
      if (answer !== n) throw new Error(`Request ${n} got the answer ${answer}`);
    }
    tally.messages = times.length;
    return median(times);
  };
}
