import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { collect, ids } from '../support/app.js';
import { HOUR, MINUTE, useHarness } from './support.js';

const start = useHarness();
const packs = (all) => all.map((id) => new Pack({ id }));

it.each([
  ['without keys', undefined],
  ['of a key', () => 'one'],
])('spreads a backlog %s evenly, in order, and counts no wait as an attempt', async (_, key) => {
  const { bunny, advance } = await start();
  const seen = await collect(bunny, Pack, { rateLimit: { max: 10, per: HOUR, key } }, ({ id }, ctx) => [
    id,
    ctx.attempt,
  ]);
  await bunny.publishMany(packs(ids(40)));

  const counts = [];
  for (let half = 0; half < 6; half++) counts.push((await advance(HOUR / 2), seen.length));
  expect(counts).toEqual([5, 10, 15, 20, 25, 30]);
  expect(seen).toEqual(ids(30).map((id) => [id, 1]));
});

it('does work in proportion to the backlog', async () => {
  const { bunny, settled } = await start();
  let looks = 0;
  const seen = await collect(bunny, Pack, { rateLimit: { max: 1, per: MINUTE, key: () => (looks++, 'one') } });
  await bunny.publishMany(packs(ids(300)));
  await settled({ timeout: 50_000 });

  expect(seen).toHaveLength(300);
  expect(looks).toBeLessThanOrEqual(3 * 300);
});

it('counts each attempt as a start', async () => {
  const { bunny, advance } = await start();
  const attempts = [];
  const options = { rateLimit: { max: 1, per: HOUR }, retry: { attempts: 3, delay: 1 } };
  await bunny.subscribe(Pack, (_, { attempt }) => (attempts.push(attempt), Promise.reject(new Error('no'))), options);
  await bunny.publish(new Pack());

  await advance(1.5 * HOUR);
  expect(attempts).toEqual([1, 2]);
});

it.each([
  ['rateLimit.key', (key) => ({ rateLimit: { max: 1, per: HOUR, key } })],
  ['orderBy', (orderBy) => ({ orderBy })],
])('a %s that throws or gives no key fails only its own message', async (name, optionsWith) => {
  const { bunny, settled, failures } = await start();
  const keys = { good: () => 1n, none: () => undefined, throws: () => JSON.parse('{') };
  const seen = await collect(
    bunny,
    Pack,
    optionsWith(({ id }) => keys[id]()),
  );
  await bunny.publishMany(packs(['throws', 'none', 'good']));
  await settled();

  expect(seen).toEqual(['good']);
  expect(failures().map(({ message, error }) => [message.id, error.message])).toEqual([
    ['throws', expect.stringContaining(`${name} failed: `)],
    ['none', expect.stringContaining('must return text, a number or a bigint')],
  ]);
  expect(await bunny.getQueue(Pack).getDeadLetterCount()).toBe(2);
});

it.each(['ends', 'is paused'])('gives back what waits for its start when the subscription %s', async (how) => {
  const { bunny, settled } = await start();
  const subscription = await bunny.subscribe(Pack, () => undefined, { rateLimit: { max: 10, per: MINUTE } });
  await bunny.publishMany(packs(ids(5)));
  await settled({ skipDelays: false });
  await (how === 'ends' ? subscription.unsubscribe() : bunny.getQueue(Pack).pause());
  await settled({ skipDelays: false });

  expect(await bunny.getQueue(Pack).getMessageCount()).toBe(4);
});
