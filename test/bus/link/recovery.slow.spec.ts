import { BrokerError, ProtobunnyHealthIndicator } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, collectResults, gate, ids, useApps } from '../../support/app.js';
import { BOOT_TIMEOUT, describeBackends, NETWORKED, startBroker } from '../../support/brokers/index.js';
import { startProxy } from '../../support/proxy.js';
import { until } from '../../support/until.js';

const statusOf = (app) => app.get(ProtobunnyHealthIndicator).isHealthy('bus').bus.status;

describeBackends(
  'recovery',
  (target) => {
    const apps = useApps(() => ({ ...target.options(), lease: 3_000 }));
    let proxy;
    const startBehindProxy = (options = {}) => apps.start({ url: proxy.urlFor(target.options().url), ...options });
    beforeEach(async () => (proxy = await startProxy()));
    afterEach(async () => {
      proxy.resume();
      await apps.closeAll();
      await proxy.close();
    });

    it.each(['cut', 'stall'])('restores every subscription after a %s, and reports down meanwhile', async (fault) => {
      const { app, bunny } = await startBehindProxy();
      const seen = [await collect(bunny, Pack), await collect(bunny, Order), await collectResults(bunny, Order), []];
      await bunny.subscribeLogger((_, text) => seen[3].push(text));
      expect(statusOf(app)).toBe('up');

      proxy.stall();
      if (fault === 'cut') proxy.cut();
      await until(() => statusOf(app) === 'down');
      expect(bunny.isConnected()).toBe(false);
      const duringOutage = bunny.publishMany([new Pack({ id: 'a' }), new Order({ id: 'a' })]);
      proxy.resume();
      await duringOutage;

      await until(() => statusOf(app) === 'up');
      await bunny.publishResult(new Order().makeResult());
      await until(() => seen.map(({ length }) => length).join() === '1,1,1,3');
      expect(apps.logger.lines.warn).toContainEqual(expect.stringMatching(/^Lost the connection/));
    });

    it('rejects a publish that an outage holds past publishTimeout, and still closes', async () => {
      const { app, bunny } = await startBehindProxy({ publishTimeout: 2_000 });
      proxy.stall();
      const published = bunny.publish(new Pack());
      await expect(published).rejects.toThrow(BrokerError);
      await expect(published).rejects.toThrow('within 2000 ms (publishTimeout)');
      await app.close();
      expect(bunny.isConnected()).toBe(false);
    });

    it('runs a task again whose connection was lost mid-handler, and makes no failure of the first run', async () => {
      const { bunny } = await startBehindProxy();
      const runs = [];
      await bunny.subscribe(Pack, async (_, { signal, messageId }) => {
        if (runs.push(messageId) > 1) return;
        proxy.cut();
        await new Promise((_resolve, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
      });
      await (await apps.start()).bunny.publish(new Pack());
      await until(() => runs.length === 2);
      expect([runs[1], apps.logger.lines.error]).toEqual([runs[0], []]);
    });

    it('runs a task once that outlasts its lease several times', async () => {
      const [runs, done] = [[], gate()];
      const work = async ({ id }) => {
        runs.push(id);
        await new Promise((resolve) => setTimeout(resolve, 7_000));
        done.open();
      };
      const workers = [await apps.start(), await apps.start()];
      for (const { bunny } of workers) await bunny.subscribe(Pack, work);
      await workers[0].bunny.publish(new Pack({ id: 'slow' }));
      await done.opened;
      expect(runs).toEqual(['slow']);
    });

    it(
      'waits for a broker that starts late, and outlives its restart',
      async () => {
        const broker = await startBroker(target.backend, { persistent: true });
        try {
          await broker.stop();
          const starting = apps.start({ url: broker.url, connectTimeout: BOOT_TIMEOUT, publishTimeout: BOOT_TIMEOUT });
          await broker.start();
          const { bunny } = await starting;
          const seen = await collect(bunny, Pack);
          await broker.stop();
          const published = bunny.publishMany(ids(50).map((id) => new Pack({ id })));
          await broker.start();
          await published;
          await until(() => new Set(seen).size === 50);
          expect([...new Set(seen)].sort()).toEqual(ids(50));
        } finally {
          await apps.closeAll();
          await broker.dispose();
        }
      },
      BOOT_TIMEOUT,
    );
  },
  NETWORKED,
);

describeBackends('a queue that is deleted under its worker', (target) => {
  const apps = useApps(() => ({ ...target.options(), lease: 3_000 }));

  it(target.capabilities.inspection ? 'is made again, and work resumes' : 'is not possible', async () => {
    const { app, bunny } = await apps.start();
    const seen = await collect(bunny, Pack);
    const deleted = (await apps.start()).bunny.getQueue(Pack).delete();
    if (!target.capabilities.inspection) return expect(deleted).rejects.toThrow('cannot delete a queue');
    await deleted;
    await until(async () => (await bunny.getQueue(Pack).getConsumerCount()) === 1);
    await bunny.publish(new Pack({ id: 'after' }));
    await until(() => seen.length > 0 && statusOf(app) === 'up');
    expect(seen).toEqual(['after']);
  });
});
