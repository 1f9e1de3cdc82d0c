import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { gate } from '../../support/app.js';
import { HOUR, MINUTE, useHarness } from '../support.js';

const start = useHarness();
const once = { key: 7, window: HOUR };

it('frees the key when its window ends', async () => {
  const { bunny, advance, published } = await start();
  const answers = [];
  for (const wait of [0, 59 * MINUTE, 2 * MINUTE])
    answers.push((await advance(wait), await bunny.publishOnce(new Pack(), once)));
  expect([answers, published().length]).toEqual([[true, false, true], 2]);
});

it('lets a waiting call through when the first one fails', async () => {
  const [entered, held] = [gate(), gate()];
  const publish = ({ message }, next) =>
    message.id === 'fails' ? (entered.open(), held.opened.then(() => Promise.reject(new Error('no')))) : next();
  const { bunny, published } = await start({}, { middleware: [{ publish }] });
  const first = bunny.publishOnce(new Pack({ id: 'fails' }), once);
  await entered.opened;
  const second = bunny.publishOnce(new Pack({ id: 'works' }), once);
  held.open();

  await expect(first).rejects.toThrow('no');
  expect([await second, published()]).toEqual([true, [new Pack({ id: 'works' })]]);
});

it.each([
  [undefined, 'must have key and window'],
  [{ key: '', window: 1 }, 'key must be text that is not empty'],
  [{ key: 'a', window: 0 }, 'window must be'],
])('refuses the options %j', async (options, problem) => {
  await expect((await start()).bunny.publishOnce(new Pack(), options)).rejects.toThrow(problem);
});
