import { median } from '../statistics.js';

/** One task at a time, from the call to the start of its handler. The figure is the median, in milliseconds. */
export async function prepare(spec) {
  let onHandled;
  const { send } = await (
    await import(`../contenders/${spec.module}.js`)
  ).start(spec, () => onHandled(performance.now()));
  let next = 1;
  return async (duration) => {
    const times = [];
    for (const end = performance.now() + duration; performance.now() < end;) {
      const sentAt = performance.now();
      const [handledAt] = await Promise.all([new Promise((resolve) => (onHandled = resolve)), send(next++)]);
      times.push(handledAt - sentAt);
    }
    return median(times);
  };
}
