import { start } from '../contenders/ours.js';
import { UnrecoverableError } from '../../dist/esm/index.js';
import { until } from '../../test/support/until.js';
import { abort, forEachNumber } from '../workload.js';

/** Publishes tasks while no worker runs, lets them all fail, and replays their dead letters, again with no worker. */
export async function prepare(spec) {
  const { bunny, Type, send } = await start({ ...spec, isSilent: true });
  const [{ count }, queue] = [spec, bunny.getQueue(Type)];
  const rateOf = async (work) => {
    const started = performance.now();
    await work();
    return (count * 1000) / (performance.now() - started);
  };

  return async () => {
    const published = await rateOf(() => forEachNumber(count, send));
    if (!spec.replays) return queue.purge().then(() => published);
    const worker = await bunny.subscribe(Type, () => Promise.reject(new UnrecoverableError('Refused')), {
      concurrency: spec.concurrency,
    });
    await until(async () => (await queue.getDeadLetterCount()) === count, 'the dead letters', 120_000);
    await worker.unsubscribe();
    const replayed = await rateOf(async () => (await queue.replayDeadLetters()) === count || abort('A letter is lost'));
    await queue.purge();
    return replayed;
  };
}
