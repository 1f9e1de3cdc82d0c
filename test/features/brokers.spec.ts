// Each feature once on every broker. Exact times are in harness.spec.ts, and faults in test/faults.
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Injectable } from '@nestjs/common';
import { OnBatch, ProtobunnyBatch, ProtobunnyHealthIndicator, Scheduled, UnrecoverableError } from 'nestjs-protobunny';
import { Order } from '../fixtures/generated/shop/index.js';
import { Pack, Ship } from '../fixtures/generated/shop/tasks/index.js';
import { collect, gate, ids, useApps } from '../support/app.js';
import { askRedis } from '../support/brokers/fill.js';
import { describeBroker, describeWithStore, startBroker } from '../support/brokers/index.js';
import { until } from '../support/until.js';

const packs = (all) => all.map((id) => new Pack({ id }));

describeWithStore('flow control', (target) => {
  const apps = useApps(() => target.options());
  const two = async () => [await apps.start(), await apps.start()];

  it('spreads the starts of all replicas', async () => {
    const options = { rateLimit: { max: 4, per: 200 } };
    const starts = [];
    const replicas = await two();
    for (const { bunny } of replicas) await bunny.subscribe(Pack, () => void starts.push(performance.now()), options);
    const sentAt = performance.now();
    await replicas[0].bunny.publishMany(packs(ids(21)));

    await until(() => starts.length === 21);
    expect(starts.filter((at, index) => at - sentAt < index * 50 - 25)).toEqual([]);
  });

  it('lets another key pass one that has used up its limit', async () => {
    const { bunny } = await apps.start();
    const seen = await collect(bunny, Pack, { rateLimit: { max: 1, per: 3_600_000, key: ({ id }) => id } });
    await bunny.publishMany(packs([...Array(50).fill('busy'), 'other']));

    await until(() => seen.includes('other'));
    expect(seen.sort()).toEqual(['busy', 'other']);
  });

  (target.capabilities.inspection ? it : it.skip)(
    'counts and purges what waits for a limit, from another app',
    async () => {
      const [worker, operator] = await two();
      const queue = operator.bunny.getQueue(Pack);
      const rateLimit = { max: 1, per: 3_600_000, key: ({ id }) => id };
      const seen = await collect(worker.bunny, Pack, { rateLimit, concurrency: 1 });
      await worker.bunny.publishMany(packs([...Array(40).fill('busy'), 'last']));
      await until(() => seen.includes('last'));

      expect([await queue.getMessageCount(), (await queue.getStats()).waiting]).toEqual([39, 39]);
      expect([await queue.purge(), await queue.getMessageCount()]).toEqual([39, 0]);
    },
  );

  (target.capabilities.redeliveryLimit ? it : it.skip)(
    'keeps the order of each key through retries and a change of replica',
    async () => {
      const done = { a: [], b: [], c: [] };
      const running = new Set();
      const overlaps = [];
      const stalled = gate();
      const handle = async ({ id }, { attempt }) => {
        const [key, number] = id.split(' ');
        if (running.has(key)) overlaps.push(id);
        running.add(key);
        if (id === 'a 00020') await stalled.opened;
        await sleep(1);
        running.delete(key);
        if (number.endsWith('7') && attempt === 1) throw new Error('once');
        done[key].push(number);
      };
      const options = { orderBy: ({ id }) => id[0], retry: { attempts: 2, delay: 20 } };
      const [first, second] = await two();
      for (const { bunny } of [first, second]) await bunny.subscribe(Pack, handle, options);
      await first.bunny.publishMany(
        packs(ids(40).flatMap((number) => ['a', 'b', 'c'].map((key) => `${key} ${number}`))),
      );

      await until(() => done.b.length + done.c.length === 80, 'the other keys to pass the stalled one');
      const closing = first.app.close();
      await sleep(50);
      stalled.open();
      await closing;
      await second.bunny.publish(new Pack({ id: 'a 00040' }));
      await until(() => done.a.length === 41);
      expect([done, overlaps]).toEqual([{ a: ids(41), b: ids(40), c: ids(40) }, []]);
    },
  );

  it('settles each message of a batch on its own', async () => {
    const runs = [];
    @Controller()
    class Indexer {
      @OnBatch(Pack, { size: 5, wait: 20, retry: { attempts: 2, delay: 10 } })
      index(tasks: Pack[], batch: ProtobunnyBatch) {
        for (const [index, { id }] of tasks.entries()) {
          const { attempt } = batch.contexts[index];
          runs.push(`${id} ${attempt}`);
          if (id === 'once' && attempt === 1) batch.fail(index, new Error('once'));
          if (id === 'never') batch.fail(index, new UnrecoverableError('never'));
        }
        return tasks.map(({ id }) => id.length);
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Indexer] });
    const answers = await Promise.allSettled(packs(['a', 'once', 'never']).map((task) => bunny.request(task)));

    expect(answers.map(({ value, reason }) => value?.returnValue ?? reason.message)).toEqual([1, 4, 'never']);
    expect(runs.sort()).toEqual(['a 1', 'never 1', 'once 1', 'once 2']);
    if (target.capabilities.inspection) expect(await bunny.getQueue(Pack).getDeadLetterCount()).toBe(1);
  });

  it('publishes one of 100 racing calls, for each type and key', async () => {
    const replicas = await two();
    const { bunny } = replicas[0];
    const seen = await collect(bunny, Order);
    const once = { key: 'k', window: 600_000 };
    const race = ids(100).map((id, index) => replicas[index % 2].bunny.publishOnce(new Order({ id }), once));
    const winners = (await Promise.all(race)).flatMap((won, index) => (won ? [ids(100)[index]] : []));
    await collect(bunny, Ship);

    expect(winners).toHaveLength(1);
    expect(await bunny.publishOnce(new Ship(), once)).toBe(true);
    expect(await bunny.publishOnce(new Order({ id: 'last' }), { ...once, key: 'other' })).toBe(true);
    await until(() => seen.includes('last'));
    expect(seen).toEqual([...winners, 'last']);
  });

  it('finishes a publishOnce that is under way when the app closes', async () => {
    const [closing, other] = await two();
    await collect(other.bunny, Pack);
    const once = { key: 'k', window: 600_000 };
    const [answer] = await Promise.all([closing.bunny.publishOnce(new Pack(), once), closing.app.close()]);
    expect([answer, await other.bunny.publishOnce(new Pack(), once)]).toEqual([true, false]);
  });

  it('pauses a queue for every replica, also a later one, and stays healthy', async () => {
    const { app, bunny } = await apps.start();
    const seen = await collect(bunny, Pack);
    const other = await collect(bunny, Ship);
    const operator = (await apps.start()).bunny;
    await operator.getQueue(Pack).pause();
    await until(() => apps.logger.lines.log.some((line) => line.endsWith('Pack is paused')));
    const later = await collect(operator, Pack);
    await bunny.publishMany([...packs(ids(5)), new Ship()]);

    await until(() => other.length === 1);
    await sleep(200);
    expect([seen, later, await bunny.getQueue(Pack).isPaused()]).toEqual([[], [], true]);
    expect(app.get(ProtobunnyHealthIndicator).isHealthy('bus').bus.status).toBe('up');
    await operator.getQueue(Pack).resume();
    await until(() => seen.length + later.length === 5);
    expect([...seen, ...later].sort()).toEqual(ids(5));
  });

  it('publishes each tick once for all replicas', async () => {
    @Injectable()
    class Clock {
      @Scheduled('* * * * * *') everySecond(tick: Date) {
        return new Order({ id: String(tick.getTime()) });
      }
    }
    const seen = await collect((await apps.start()).bunny, Order, undefined, ({ id }, ctx) => [
      Number(id),
      ctx.messageId,
    ]);
    await Promise.all([1, 2].map(() => apps.start({}, { providers: [Clock] })));

    await until(() => seen.length >= 3);
    const ticks = seen.map((_, index) => seen[0][0] + index * 1_000);
    expect(seen).toEqual(ticks.map((tick) => [tick, `Clock.everySecond@${new Date(tick).toISOString()}`]));
  });
});

describeBroker('redis', 'a user who may not read the store', () => {
  let broker;
  const apps = useApps(() => ({ url: broker.url }));
  beforeAll(async () => (broker = await startBroker('redis')));
  afterAll(() => broker.dispose());

  it('works, and learns of a pause once it may', async () => {
    const { bunny } = await apps.start();
    await bunny.getQueue(Pack).pause();
    await askRedis(broker, 'ACL', 'SETUSER', 'default', '-get');
    const seen = await collect(bunny, Pack);
    await bunny.publish(new Pack({ id: 'a' }));
    await until(() => seen.length === 1);
    await askRedis(broker, 'ACL', 'SETUSER', 'default', '+get');

    await until(() => apps.logger.lines.log.some((line) => line.endsWith('Pack is paused')));
    expect(apps.logger.lines.warn[0]).toContain('Cannot tell whether');
  });
});
