import { Scheduled, UnrecoverableError } from 'nestjs-protobunny';
import { doctor } from '../cli/run-cli.js';
import { Order } from '../fixtures/generated/shop/index.js';
import { Pack, Ship } from '../fixtures/generated/shop/tasks/index.js';
import { collect, collectResults, gate, ids, useApps } from '../support/app.js';
import { FILLERS } from '../support/brokers/fill.js';
import { BOOT_TIMEOUT, describeBackends, describeBroker, startBroker } from '../support/brokers/index.js';
import { startProxy } from '../support/proxy.js';
import { until } from '../support/until.js';

describeBackends(
  'a full broker',
  (target) => {
    let broker, store;
    const filler = FILLERS[target.backend];
    beforeAll(async () => (broker = await startBroker(target.backend, { config: filler.config })), BOOT_TIMEOUT);
    beforeAll(async () => (store = await startBroker('redis')), BOOT_TIMEOUT);
    afterAll(() => Promise.all([broker.dispose(), store.dispose()]));
    const apps = useApps(() => ({ ...target.options(), url: broker.url, lease: 3_000 }));

    async function fill(full) {
      await (full ? filler.fill(broker) : filler.makeRoom(broker));
      if (full) await until(() => filler.isFull(broker));
    }

    async function loseTenToACutWorker() {
      const proxy = await startProxy();
      const { app, bunny } = await apps.start({ url: proxy.urlFor(broker.url), shutdownTimeout: 0 });
      let taken = 0;
      await bunny.subscribe(Pack, () => new Promise(() => taken++));
      await until(() => taken === 10);
      await proxy.close();
      await until(() => !bunny.isConnected());
      await app.close();
    }

    it('is drained, through redeliveries, retries, dead letters and results, and gets what waited later', async () => {
      const all = ids(600);
      const isDoomed = (id) => id.endsWith('19');
      const producer = await apps.start();
      await producer.bunny.publishMany(all.map((id) => new Pack({ id })));
      await loseTenToACutWorker();
      await fill(true);

      const [done, doomed] = [[], new Set()];
      try {
        const work = (task, { attempt }) => {
          if (isDoomed(task.id)) throw new UnrecoverableError(`doomed ${doomed.add(task.id).size}`);
          if (task.id.endsWith('7') && attempt === 1) throw new Error('once');
          done.push(task.id);
          return task.makeResult();
        };
        const { bunny } = await apps.start();
        await bunny.subscribe(Pack, work, { concurrency: 4, retry: { attempts: 2, delay: 300 } });
        await until(() => done.length === 594 && doomed.size === 6, 'the backlog to drain while the broker is full');
        expect(apps.logger.lines.warn).toContainEqual(expect.stringMatching('wait in this process'));
      } finally {
        await fill(false);
      }

      const queue = producer.bunny.getQueue(Pack);
      await until(async () => (await queue.getDeadLetterCount()) === 6 && (await queue.getMessageCount()) === 0);
      await producer.bunny.publish(new Pack({ id: 'last' }));
      await until(() => done.includes('last'));
      expect(done.sort()).toEqual([...all.filter((id) => !isDoomed(id)), 'last']);
      expect((await queue.getDeadLetters()).map(({ message }) => message.id).sort()).toEqual(all.filter(isDoomed));
    }, 180_000);

    it.each([
      ['', {}],
      [', in an ordered queue', { orderBy: ({ id }) => id, concurrency: 40 }],
    ])(
      'loses no result that a group would store%s',
      async (_, options) => {
        const all = ids(30);
        const { bunny } = await apps.start({ publishTimeout: 2_000, store: store.url });
        await (await bunny.subscribeResults(Pack, () => undefined, { group: 'audit' })).unsubscribe();
        const heard = await collectResults(bunny, Pack);
        const [taken, full] = [new Set(), gate()];
        const work = async (task) => {
          taken.add(task.id);
          await full.opened;
          if (task.id.endsWith('9')) throw new Error('doomed');
          return task.makeResult();
        };
        await bunny.subscribe(Pack, work, { concurrency: 40, ...options });
        await bunny.publishMany(all.map((id) => new Pack({ id })));
        await until(() => taken.size === all.length);
        await fill(true);
        try {
          full.open();
          await until(() => apps.logger.lines.warn.some((line) => line.startsWith('The results of')));
          // A publish that began after the results has run out of time, so theirs has too.
          await expect(bunny.publish(new Ship())).rejects.toThrow();
        } finally {
          await fill(false);
        }
        const seen = new Set();
        await bunny.subscribeResults(Pack, ({ source }) => void seen.add(source.id), { group: 'audit' });
        await until(() => seen.size === all.length);
        expect([...seen].sort()).toEqual(all);
        await until(() => heard.length >= all.length);
        // Elsewhere the first offer can reach the listeners too.
        if (target.backend === 'nats') expect(heard).toHaveLength(all.length);
      },
      180_000,
    );

    it('lets a worker with a schedule start and drain it', async () => {
      const producer = await apps.start();
      await (await producer.bunny.subscribe(Pack, () => undefined)).unsubscribe();
      await producer.bunny.publishMany(ids(5).map((id) => new Pack({ id })));
      class Clock {
        @Scheduled('0 3 * * *') tick() {}
      }
      await fill(true);
      try {
        const options = { store: filler.holdsWrites ? store.url : undefined, publishTimeout: 5_000 };
        const seen = await collect((await apps.start(options, { providers: [Clock] })).bunny, Pack);
        await until(() => seen.length === 5);
        expect(seen.sort()).toEqual(ids(5));
      } finally {
        await fill(false);
      }
    }, 120_000);

    it('is a problem to the doctor', async () => {
      const { app, bunny } = await apps.start();
      await collect(bunny, Pack);
      await app.close();
      const check = filler.holdsWrites ? 'connection' : 'limits';
      expect((await doctor(broker.url)).problems).not.toContain(check);
      await fill(true);
      try {
        expect(await doctor(broker.url)).toMatchObject({ code: 1, problems: expect.arrayContaining([check]) });
      } finally {
        await fill(false);
      }
    }, 120_000);

    it("is drained of a group's backlog, and of tasks that fall due meanwhile", async () => {
      const all = ids(200);
      const producer = await apps.start();
      await (await producer.bunny.subscribe(Order, () => undefined, { group: 'billing' })).unsubscribe();
      await producer.bunny.publishMany(all.map((id) => new Order({ id })));
      await Promise.all(all.map((id) => producer.bunny.publish(new Pack({ id }), { delay: 3_000 })));
      await producer.app.close();
      await fill(true);
      try {
        const { bunny } = await apps.start();
        const [orders, tasks] = [await collect(bunny, Order, { group: 'billing' }), await collect(bunny, Pack)];
        await until(() => orders.length >= all.length && tasks.length >= all.length);
        expect([orders.sort(), tasks.sort()]).toEqual([all, all]);
      } finally {
        await fill(false);
      }
    }, 180_000);
  },
  ['rabbitmq', 'rabbitmq-classic', 'redis', 'nats'],
);

describeBroker('redis', 'results that a full Redis does not take', () => {
  let broker;
  beforeAll(async () => (broker = await startBroker('redis')), BOOT_TIMEOUT);
  afterAll(() => broker.dispose());
  const apps = useApps(() => ({ url: broker.url }));

  it('stop the worker once they fill its buffer', async () => {
    const { bunny } = await apps.start();
    await (await bunny.subscribeResults(Pack, () => undefined, { group: 'audit' })).unsubscribe();
    await bunny.publishMany(ids(100).map((id) => new Pack({ id })));
    await FILLERS.redis.fill(broker);
    let [runs, offers] = [0, 0];
    const middleware = [{ publish: (_, next) => (offers++, next()) }];
    const work = (task) => (runs++, task.makeResult({ returnValue: 'x'.repeat(2 ** 21) }));
    await (await apps.start({ middleware })).bunny.subscribe(Pack, work, { concurrency: 1 });
    await until(() => offers > 60);
    expect(runs).toBeLessThan(25);
  });
});

describeBroker('nats', 'a result that the user may not publish', () => {
  let broker;
  const permissions = '{ publish: { deny: ["protobunny.*.shop.tasks.Pack.result"] } }';
  const config = [`authorization { users = [{ user: worker, password: secret, permissions: ${permissions} }] }`];
  beforeAll(async () => (broker = await startBroker('nats', { config })), BOOT_TIMEOUT);
  afterAll(() => broker.dispose());
  const apps = useApps(() => ({ url: broker.url.replace('//', '//worker:secret@') }));

  it('makes one dead letter of its task, which does not wait', async () => {
    const { bunny } = await apps.start();
    await bunny.subscribe(Pack, (task) => (task.id ? task.makeResult() : Promise.reject(new Error('no'))));
    await bunny.publishMany([new Pack(), new Pack({ id: 'a' })]);
    const queue = bunny.getQueue(Pack);
    await until(() => queue.getStats().then(({ dead, running }) => dead === 2 && running === 0));
    expect((await queue.getDeadLetters()).map(({ reason }) => reason).sort()).toEqual([
      expect.stringContaining('cannot be sent'),
      'no',
    ]);
  });
});
