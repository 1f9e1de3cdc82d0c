import { ConnectionError, UnsupportedError } from 'nestjs-protobunny';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, gate, ids, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

describeBackends('queues', (target) => {
  const apps = useApps(target.options);

  if (target.capabilities.keepsEarlyTasks) {
    it('keeps tasks published before any worker ever ran, by an app that has closed since', async () => {
      const producer = await apps.start();
      await producer.bunny.publishMany(ids(100).map((id) => new Pack({ id })));
      await producer.app.close();
      const seen = await collect((await apps.start()).bunny, Pack, { concurrency: 1 });
      await until(() => seen.length === 100);
      expect(seen).toEqual(ids(100));
    });
  }

  if (target.capabilities.inspection) {
    it('counts waiting tasks and consumers, and purges only what waits', async () => {
      const { bunny } = await apps.start();
      const queue = bunny.getQueue(Pack);
      expect([await queue.getMessageCount(), await queue.getConsumerCount(), await queue.purge()]).toEqual([0, 0, 0]);

      const [running, finish] = [[], gate()];
      const work = (task) => (running.push(task.id), finish.opened);
      await Promise.all([1, 2].map(() => bunny.subscribe(Pack, work, { concurrency: 1 })));
      await bunny.publishMany(ids(7).map((id) => new Pack({ id })));
      await until(async () => running.length === 2 && (await queue.getMessageCount()) === 5);
      expect(await queue.getConsumerCount()).toBe(2);
      expect(await queue.purge()).toBe(5);
      expect(await queue.getMessageCount()).toBe(0);

      finish.open();
      await bunny.unsubscribeAll();
      await until(async () => (await queue.getConsumerCount()) === 0);
      expect(running).toHaveLength(2);
    });

    it('leaves nothing of a deleted queue that could run later, even if it is made again at once', async () => {
      const { bunny } = await apps.start();
      await Promise.all(
        [300, 1_500].map((delay) => bunny.publish(new Pack({ id: 'deleted' }), { delay: delay + 2_000 })),
      );
      await bunny.getQueue(Pack).delete();
      const seen = await collect(bunny, Pack);
      await bunny.publish(new Pack({ id: 'new' }), { delay: 4_500 });
      await until(() => seen.length > 0);
      expect(seen).toEqual(['new']);
    });
  } else {
    it('says that it cannot count or purge', async () => {
      const queue = (await apps.start()).bunny.getQueue(Pack);
      await expect(queue.getMessageCount()).rejects.toThrow(`The ${target.backend} backend cannot count messages`);
      await expect(queue.getConsumerCount()).rejects.toThrow(UnsupportedError);
      await expect(queue.purge()).rejects.toThrow(UnsupportedError);
    });
  }

  it('refuses to publish after disconnect, and restores its subscriptions on connect', async () => {
    const { bunny } = await apps.start();
    const seen = await collect(bunny, Pack);
    expect(bunny.isConnected()).toBe(true);
    await Promise.all([bunny.disconnect(), bunny.disconnect()]);
    expect(bunny.isConnected()).toBe(false);
    await expect(bunny.publish(new Pack())).rejects.toThrow(ConnectionError);

    await bunny.connect();
    expect(bunny.isConnected()).toBe(true);
    await bunny.publish(new Pack({ id: 'again' }));
    await until(() => seen.length > 0);
    expect(seen).toEqual(['again']);
  });
});
