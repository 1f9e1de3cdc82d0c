import { useCli } from '../../cli/run-cli.js';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, collectResults, useApps } from '../../support/app.js';
import { askRedis } from '../../support/brokers/fill.js';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { nameOf } from './raw.js';

const PYTHON = { pythonPackage: 'py' };

describeBackends(
  'apps with one prefix in different databases',
  (target) => {
    const apps = useApps(target.options);
    const urlOf = (db) => `${target.options().url}/${db}?protocol=3`;
    const startIn = async (db, options = {}) => (await apps.start({ url: urlOf(db), ...options })).bunny;
    const cli = useCli({ options: () => ({ url: urlOf(1) }) }, apps);

    async function startHearing(db) {
      const bunny = await startIn(db);
      const logged = [];
      await bunny.subscribeLogger((_, text) => void logged.push(text));
      await bunny.subscribe(Pack, (task) => task.makeResult({ returnValue: task.id }));
      const messages = [await collect(bunny, Order), await collect(bunny, Order, { group: 'billing' })];
      const results = [await collectResults(bunny, Pack), await collectResults(bunny, Pack, { group: 'audit' })];
      const heard = () => [...messages, ...results.map((list) => list.map(({ returnValue }) => returnValue))];
      return { bunny, logged, heard };
    }

    it("neither hear nor store each other's broadcasts, results and tasks", async () => {
      const all = await Promise.all([0, 1, 11].map(startHearing));
      for (const round of ['first', 'last']) {
        for (const [index, { bunny, heard }] of all.entries()) {
          const id = `${round} of app ${index}`;
          await Promise.all([bunny.publish(new Order({ id })), bunny.publish(new Pack({ id }))]);
          await until(() => heard().every((list) => list.includes(id)));
        }
      }

      for (const [index, { heard, logged }] of all.entries()) {
        expect(heard()).toEqual(Array(4).fill([`first of app ${index}`, `last of app ${index}`]));
        expect(logged.length).toBeGreaterThan(3);
        expect(logged.filter((text) => !text.includes(`of app ${index}`))).toEqual([]);
      }
    });

    it('answer their own requests, and pause their own queues', async () => {
      const [here, there] = [await startIn(0), await startIn(1)];
      await here.subscribe(Pack, () => 'here');
      await there.subscribe(Pack, () => 'there');
      await there.getQueue(Pack).pause();
      expect((await here.request(new Pack())).returnValue).toBe('here');
      await there.getQueue(Pack).resume();

      expect((await there.request(new Pack())).returnValue).toBe('there');
      expect(apps.logger.lines.log.filter((line) => line.endsWith('is paused'))).toHaveLength(1);
    });

    it("share Python's channels under pythonPackage", async () => {
      const bunny = await startIn(1, PYTHON);
      const seen = [await collect(bunny, Order), await collect(bunny, Order, { group: 'billing' })];
      seen.push(await collect(await startIn(2, PYTHON), Order));
      const body = Buffer.from(new Order({ id: 'theirs' }).toBinary());
      await askRedis(target.options(), 'PUBLISH', nameOf(`${apps.prefix}.shop.Order`), body);
      await bunny.publish(new Order({ id: 'ours' }));

      await until(() => seen.every((list) => list.length === 2));
      expect(seen.map((list) => list.sort())).toEqual(Array(3).fill(['ours', 'theirs']));
    });

    it('get requests, pauses and group messages from a peer that does not know of their pythonPackage', async () => {
      const bunny = await startIn(1, PYTHON);
      await bunny.subscribe(Pack, ({ id }) => id);
      const stored = await collect(bunny, Order, { group: 'billing' });

      expect((await (await startIn(1)).request(new Pack({ id: 'asked' }))).returnValue).toBe('asked');
      expect(await cli.run(['publish', 'Order', '{"id": "typed"}'])).toMatchObject({ code: 0 });
      expect(await cli.run(['queue', 'pause', 'Pack'])).toMatchObject({ code: 0 });
      await until(() => apps.logger.lines.log.some((line) => line.endsWith('is paused')));
      expect(stored).toEqual(['typed']);
    });
  },
  ['redis'],
);
