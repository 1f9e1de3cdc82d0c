import { setTimeout as sleep } from 'node:timers/promises';
import { start } from '../contenders/ours.js';
import { median } from '../statistics.js';
import { deferred } from '../workload.js';

const REPEATS = 9;

/** Counts round trips. The broker is so far away that a call takes a whole number of them, and little else. */
export async function prepare(spec) {
  let handled = deferred();
  const handle = (n) => (handled.resolve(), n);
  const tasks = await start(spec, handle);
  const jobs = spec.hasJobs && (await start({ ...spec, kind: 'job' }, handle));
  const toHandler = (send) => () => (void send(1), (handled = deferred()).promise);
  const calls = {
    publish: () => tasks.send(1),
    'publish, to the handler': toHandler(tasks.send),
    request: () => tasks.request(1),
    ...(spec.hasDelays && { 'delayed publish': () => tasks.bunny.publish(tasks.messageOf(1), { delay: 60_000 }) }),
    ...(jobs && { start: () => jobs.send(1), 'start, to the handler': toHandler(jobs.send) }),
  };

  return async () => {
    const figures = {};
    for (const [name, call] of Object.entries(calls)) {
      const times = [];
      for (let repeat = 0; repeat < REPEATS; repeat++) {
        const started = performance.now();
        await call();
        times.push(performance.now() - started);
        await sleep(4 * spec.distance);
      }
      figures[name] = Math.round(median(times) / spec.distance);
    }
    return figures;
  };
}
