import { connectAsync } from 'mqtt';
import { ProtobunnyHealthIndicator } from 'nestjs-protobunny';
import { shop } from '../../fixtures/generated/index.js';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { startProxy } from '../../support/proxy.js';
import { until } from '../../support/until.js';

describeBackends(
  'workers',
  (target) => {
    const apps = useApps(target.options);
    const start = async (options = {}) => (await apps.start(options)).bunny;
    const withId = () => ({ mqtt: { clientId: apps.prefix } });
    const packs = (names) => names.map((id) => new Pack({ id }));
    const clients = [];
    afterEach(() => Promise.all(clients.splice(0).map((client) => client.endAsync(true))));

    async function subscribeRaw(filter) {
      const client = await connectAsync(target.options().url, { reconnectPeriod: 0 });
      clients.push(client);
      await client.subscribeAsync(filter);
    }

    /** As `#` would, but only this test's topics: the broker is shared. */
    const overhear = () => subscribeRaw([`+/${apps.prefix}/#`, `+/+/${apps.prefix}/#`, `+/+/+/${apps.prefix}/#`]);

    async function startLogger() {
      const logged = [];
      await (await start()).subscribeLogger((_, text) => logged.push(text));
      return logged;
    }

    describe('a task with no worker', () => {
      it.each([
        ['a logger', startLogger],
        ["a parent package's subscriber", async () => collect(await start(), shop)],
        ["another program's listener", () => subscribeRaw(`protobunny/${apps.prefix}/#`)],
        ['a subscriber to every topic', overhear],
      ])('is rejected beside %s, and runs once when it has one', async (_, listen) => {
        await listen();
        const bunny = await start();
        const answers = await Promise.allSettled(packs(ids(50)).map((task) => bunny.publish(task)));
        expect(answers.map(({ reason }) => reason?.message)).toEqual(
          Array(50).fill(expect.stringMatching('No worker')),
        );

        const seen = await collect(await start(), Pack, { concurrency: 1 });
        await bunny.publishMany(packs([...ids(50), 'end']));
        await until(() => seen.includes('end'));
        expect(seen).toEqual([...ids(50), 'end']);
      });

      it('is rejected beside a logger as soon as the last worker has gone', async () => {
        await startLogger();
        const [bunny, worker] = [await start(), await apps.start()];
        const seen = await collect(worker.bunny, Pack);
        await bunny.publish(new Pack());
        await until(() => seen.length === 1);
        await worker.app.close();

        await expect(bunny.publish(new Pack())).rejects.toThrow('No worker is subscribed');
      });
    });

    it('keeps and logs the tasks of a worker that restarts, also beside a subscriber to every topic', async () => {
      const [logged, bunny, worker] = [await startLogger(), await start(), await apps.start(withId())];
      await overhear();
      const before = await collect(worker.bunny, Pack);
      await bunny.publish(new Pack({ id: 'before' }));
      await until(() => before.length === 1);
      await worker.app.close();
      await bunny.publish(new Pack({ id: 'meanwhile' }));

      const after = await collect(await start(withId()), Pack);
      await until(() => after.length === 1 && logged.length === 2);
      expect(after).toEqual(['meanwhile']);
    });

    it('shows a logger that starts late each task from then on, once', async () => {
      const bunny = await start();
      await collect(bunny, Pack);
      await bunny.publishMany(packs(['unlogged', 'unlogged']));
      const logged = await startLogger();
      await bunny.publishMany(packs(ids(20)));
      await bunny.publish(new Order({ id: 'end' }));

      await until(() => logged.some((text) => text.includes('end')));
      expect(logged).toEqual([...ids(20), 'end'].map((id) => expect.stringContaining(id)));
    });

    describe('two processes with one client id', () => {
      it('refuses the second, and leaves the first its session', async () => {
        const first = await apps.start(withId());
        const seen = await collect(first.bunny, Pack);
        const second = await start(withId());
        await expect(collect(second, Pack)).rejects.toThrow(`uses the MQTT client id "${apps.prefix}"`);
        await second.publish(new Pack({ id: 'a' }));
        await until(() => seen.length === 1);
        expect(apps.logger.lines.warn).toEqual([]);

        await first.app.close();
        await second.publish(new Pack({ id: 'b' }));
        const later = await collect(second, Pack);
        await until(() => later.includes('b'));
      });

      it('lets one that was cut off wait until its successor has gone', async () => {
        const proxy = await startProxy();
        try {
          const first = await apps.start({ ...withId(), url: proxy.urlFor(target.options().url) });
          const isUp = () => first.app.get(ProtobunnyHealthIndicator).isHealthy('bus').bus.status === 'up';
          const old = await collect(first.bunny, Pack);
          proxy.stall();
          const second = await apps.start(withId());
          const seen = await collect(second.bunny, Pack);
          proxy.resume();
          await until(() => apps.logger.lines.warn.some((line) => line.includes('uses the MQTT client id')));
          await second.bunny.publish(new Pack({ id: 'a' }));
          await until(() => seen.length === 1);
          expect(isUp()).toBe(false);

          await second.app.close();
          await first.bunny.publish(new Pack({ id: 'b' }));
          await until(() => old.length === 1 && isUp());
          expect([seen, old]).toEqual([['a'], ['b']]);
        } finally {
          await apps.closeAll();
          await proxy.close();
        }
      });
    });
  },
  ['mqtt'],
);
