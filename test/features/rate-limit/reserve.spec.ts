import { setImmediate as turn } from 'node:timers/promises';
import { RateLimiter } from '../../../lib/features/rate-limit/rate-limiter.js';
import { Store } from '../../../lib/store/store.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, ids } from '../../support/app.js';
import { useHarness } from '../support.js';

const PER = 100;
/** In milliseconds. */
const [TICK, STORE_CALL] = [0.05, 0.03];

class CountingStore extends Store {
  clock = { offset: async () => 0 };
  writes = 0;
  value;
  timers = { now: 1_000 };

  async get() {
    this.timers.now += STORE_CALL;
    return this.value;
  }

  async write({ entry, ifValueIn }) {
    this.writes++;
    if (!ifValueIn.includes(this.value)) return { isWritten: false, found: this.value };
    this.value = entry.value;
    return { isWritten: true };
  }
}

/** Three workers on a clock of the test's own. In each tick, each has `demandAt` more messages. Gives the times of the starts. */
async function simulate(max, duration, demandAt) {
  const [store, starts] = [new CountingStore(), []];
  const { timers } = store;
  const workers = ids(3).map(() => ({ limiter: new RateLimiter('n', { max, per: PER }, store, timers), waiting: 0 }));
  for (let time = 0; time < duration; time += TICK, timers.now += TICK) {
    for (const worker of workers) {
      const { limiter } = worker;
      for (worker.waiting += demandAt(time); worker.waiting > 0; worker.waiting--) {
        if (!worker.grant && !limiter.reserve.take()) {
          worker.grant = await limiter.ask('', {}, 0, undefined);
          if (worker.grant.at <= timers.now) limiter.reserve.missed();
        }
        if (worker.grant?.at > timers.now) break;
        worker.grant = undefined;
        starts.push(timers.now);
      }
    }
    await turn();
  }
  return { starts, writes: store.writes };
}

it('asks the store once for many starts while the limit is far off', async () => {
  const { starts, writes } = await simulate(100_000, 200, () => 1);
  expect(starts.length).toBeGreaterThan(11_900);
  expect(writes).toBeLessThan(starts.length / 10);
});

it.each([
  ['each start is asked for', 1_000, 0.95],
  ['blocks are in use', 5_000, 0.9],
])('keeps the limit in a flood, where %s', async (_, max, share) => {
  const { starts } = await simulate(max, 200, (time) => (time % 20 < 1 ? 20 : 1));
  let [busiest, first] = [0, 0];
  for (const [index, at] of starts.entries()) {
    while (starts[first] <= at - PER) first++;
    busiest = Math.max(busiest, index - first + 1);
  }
  expect(busiest).toBeLessThanOrEqual(max + 1);
  expect(busiest).toBeGreaterThan(max * share);
});

describe('a handler with a fast limit', () => {
  const start = useHarness();

  it('runs each task once', async () => {
    const { bunny, settled } = await start();
    const seen = await collect(bunny, Pack, { rateLimit: { max: 1_000_000, per: 1_000 } }, ({ id }) => id);
    await bunny.publishMany(ids(3_000).map((id) => new Pack({ id })));
    await settled();
    expect(seen.sort()).toEqual(ids(3_000).sort());
  });
});
