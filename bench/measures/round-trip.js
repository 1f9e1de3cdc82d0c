import { median } from '../statistics.js';

/** One request at a time; the figure is the median, in milliseconds. */
export async function prepare(spec) {
  const { request } = await (await import(`../contenders/${spec.module}.js`)).start(spec, (n) => n);
  let next = 1;
  return async (duration) => {
    const times = [];
    for (const end = performance.now() + duration / 2; performance.now() < end;) {
      const [n, started] = [next++, performance.now()];
      const answer = await request(n);
      times.push(performance.now() - started);
      if (answer !== n) throw new Error(`Request ${n} got the answer ${answer}`);
    }
    return median(times);
  };
}
