import { Controller } from '@nestjs/common';
import { Ctx } from '@nestjs/microservices';
import { OnMessage, ProtobunnyContext } from 'nestjs-protobunny';
import * as messages from '../../fixtures/generated/index.js';
import { Blank, Numbers, Order, Payment } from '../../fixtures/generated/shop/index.js';
import { Pack, Ship } from '../../fixtures/generated/shop/tasks/index.js';
import { Probe } from '../../fixtures/generated/tests/index.js';
import { collect, gate, ids, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { withRawConnection } from '../../support/raw-connection.js';
import { until } from '../../support/until.js';

describeBackends('routing', (target) => {
  const apps = useApps(target.options);

  it('gives each of two methods a copy of a broadcast, in order', async () => {
    const seen = { first: [], second: [] };
    @Controller()
    class Listeners {
      @OnMessage(Order) async first(order: Order) {
        await new Promise((resolve) => setImmediate(resolve));
        seen.first.push(order.id);
      }
      @OnMessage(Order) second(order: Order) {
        seen.second.push(order.id);
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Listeners] });
    await bunny.publishMany(ids(500).map((id) => new Order({ id })));
    await until(() => seen.first.length === 500 && seen.second.length === 500);
    expect(seen).toEqual({ first: ids(500), second: ids(500) });
  });

  it('shares tasks between two methods', async () => {
    const seen = [];
    const both = gate();
    const work = (name, task) => (seen.push([name, task.id]), both.opened);
    @Controller()
    class Workers {
      @OnMessage(Pack, { concurrency: 1 }) first(task: Pack) {
        return work('first', task);
      }
      @OnMessage(Pack, { concurrency: 1 }) second(task: Pack) {
        return work('second', task);
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Workers] });
    await bunny.publishMany(ids(10).map((id) => new Pack({ id })));
    await until(() => seen.length === 2);
    expect(seen.map(([name]) => name).sort()).toEqual(['first', 'second']);
    both.open();
    await until(() => seen.length === 10);
    expect(seen.map(([, id]) => id).sort()).toEqual(ids(10));
  });

  it('runs 300 tasks and 10 broadcasts on 3 replicas as 300 and 30 runs, while the logger sees them all', async () => {
    const runs = { tasks: [], broadcasts: [], logged: [] };
    @Controller()
    class Replica {
      @OnMessage(Pack) work(task: Pack) {
        runs.tasks.push(task.id);
      }
      @OnMessage(Order) hear(order: Order) {
        runs.broadcasts.push(order.id);
      }
    }
    const [{ bunny }] = await Promise.all([1, 2, 3].map(() => apps.start({}, { controllers: [Replica] })));
    await bunny.subscribeLogger(({ topic }) => runs.logged.push(topic));
    await bunny.publishMany([...ids(300).map((id) => new Pack({ id })), ...ids(10).map((id) => new Order({ id }))]);
    await until(() => runs.tasks.length >= 300 && runs.broadcasts.length >= 30 && runs.logged.length >= 310);
    await apps.closeAll();
    expect(runs.tasks.sort()).toEqual(ids(300));
    expect(runs.broadcasts).toHaveLength(30);
    expect(runs.logged.filter((topic) => topic === `${apps.prefix}.shop.tasks.Pack`)).toHaveLength(300);
    expect(runs.logged).toHaveLength(310);
  });

  it('binds a method to each of its stacked decorators', async () => {
    const seen = [];
    @Controller()
    class Stacked {
      @OnMessage(Order)
      @OnMessage(Pack)
      @OnMessage(Ship)
      any(message: Order | Pack | Ship, @Ctx() { topic }: ProtobunnyContext) {
        seen.push(`${message.constructor.name} ${topic.slice(apps.prefix.length)}`);
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Stacked] });
    await bunny.publishMany([new Order(), new Pack(), new Ship()]);
    await until(() => seen.length === 3);
    expect(seen.sort()).toEqual(['Order .shop.Order', 'Pack .shop.tasks.Pack', 'Ship .shop.tasks.Ship']);
  });

  it('runs each overlapping class, package and pattern once, and gives them no task or result', async () => {
    const { bunny } = await apps.start();
    const { prefix } = apps;
    await collect(bunny, Pack);
    const expected = [
      [Order, ['order']],
      [`${prefix}.shop.Order`, ['order']],
      [`${prefix}.*.Order`, ['order']],
      [`${prefix}.#.Order.#`, ['order']],
      ['*.shop.Order', ['order']],
      [`${prefix}.shop.*`, ['payment', 'order']],
      [messages.shop, ['payment', 'order']],
      [`${prefix}.#`, ['probe', 'payment', 'order']],
      ['#', ['probe', 'payment', 'order']],
      [messages, ['probe', 'payment', 'order']],
    ];
    const seen = await Promise.all(expected.map(([bound]) => collect(bunny, bound)));
    await withRawConnection(apps.options(), (connection) => connection.publish(prefix, { body: Buffer.from('bare') }));
    await bunny.publish(new Pack({ id: 'task' }));
    await bunny.publishResult(new Order({ id: 'result' }).makeResult());
    await bunny.publishMany([new Probe({ id: 'probe' }), new Payment({ id: 'payment' }), new Order({ id: 'order' })]);
    await bunny.publish(new Order({ id: 'end' }));
    await until(() => seen.every((list) => list.includes('end')));
    expect(seen).toEqual(expected.map(([, list]) => [...list, 'end']));
  });

  it('makes a tasks package a worker on each of its types, sharing with other workers', async () => {
    const { bunny } = await apps.start();
    const byPackage = await collect(bunny, messages.shop.tasks);
    const byClass = await collect(bunny, Pack);
    await bunny.publishMany([...ids(40).map((id) => new Pack({ id })), new Ship({ id: 'ship' })]);
    await until(() => byPackage.length + byClass.length === 41);
    expect([...byPackage, ...byClass].sort()).toEqual([...ids(40), 'ship']);
    expect(byPackage).toContain('ship');
  });

  it('keeps prefixes apart, also one that starts like another', async () => {
    const [one, two] = [await apps.start(), await apps.start({ prefix: `${apps.prefix}2` })];
    const seen = await collect(one.bunny, '#');
    const other = await collect(two.bunny, Order);
    await two.bunny.publish(new Order({ id: 'other' }));
    await until(() => other.length === 1);
    await one.bunny.publish(new Order({ id: 'own' }));
    await until(() => seen.length > 0);
    expect(seen).toEqual(['own']);
  });

  it.each([
    ['an empty prefix', () => '', 'shop.Blank'],
    ['a dotted prefix', () => `${apps.prefix}.eu`, '.eu.shop.Blank'],
  ])('carries an empty message under %s', async (_, prefix, ending) => {
    const { bunny } = await apps.start({ prefix: prefix() });
    const topics = await collect(bunny, Blank, undefined, (_message, { topic }) => topic);
    await bunny.publish(new Blank());
    await until(() => topics.length > 0);
    expect(topics[0].replace(apps.prefix, '')).toBe(ending);
  });

  it.each([Order, Pack])('carries headers and the correlation id with %p', async (Type) => {
    const { bunny } = await apps.start();
    const seen = await collect(bunny, Type, undefined, (_, { headers, correlationId, attempt, messageId }) => {
      return { headers, correlationId, attempt, messageId };
    });
    const headers = { 'X-Tenant': ' żółć\r\nInjected: 100% ', empty: '', constructor: 'text' };
    await bunny.publish(new Type(), { headers, correlationId: 'é 1' });
    await until(() => seen.length === 1);
    await bunny.publish(new Type());
    await until(() => seen.length === 2);
    expect(seen).toEqual([
      { headers, correlationId: 'é 1', attempt: 1, messageId: expect.stringMatching(/./) },
      { headers: {}, correlationId: undefined, attempt: 1, messageId: expect.stringMatching(/./) },
    ]);
    expect(seen[0].messageId).not.toBe(seen[1].messageId);
  });

  it('never runs more than its concurrency', async () => {
    const { bunny } = await apps.start();
    const load = { now: 0, most: 0, done: 0 };
    const full = gate();
    const work = async () => {
      load.most = Math.max(load.most, ++load.now);
      if (load.now === 4) full.open();
      await full.opened;
      await new Promise((resolve) => setImmediate(resolve));
      load.now--;
      load.done++;
    };
    await bunny.subscribe(messages.shop.tasks, work, { concurrency: 4 });
    await bunny.publishMany(ids(50).flatMap((id) => [new Pack({ id }), new Ship({ id })]));
    await until(() => load.done === 100);
    expect(load.most).toBe(4);
  });

  it('stops one subscription with unsubscribe, and the rest with unsubscribeAll', async () => {
    const [{ bunny }, witness] = [await apps.start(), await apps.start()];
    const [first, sent] = [[], await collect(witness.bunny, Order)];
    const subscription = await bunny.subscribe(Order, async (order) => {
      await subscription.unsubscribe();
      first.push(order.id);
    });
    const second = await collect(bunny, Order);
    await bunny.publishMany([new Order({ id: 'a' }), new Order({ id: 'b' })]);
    await until(() => first.length === 1 && second.length === 2);
    await subscription.unsubscribe();
    await bunny.unsubscribeAll();
    await bunny.publish(new Order({ id: 'c' }));
    await until(() => sent.length === 3);
    expect([first, second]).toEqual([['a'], ['a', 'b']]);
  });

  it('lets only a logger hear an app whose prefix lies under its own', async () => {
    const [outer, inner] = [await apps.start(), await apps.start({ prefix: `${apps.prefix}.staging` })];
    const logged = [];
    await outer.bunny.subscribeLogger(({ topic }) => logged.push(topic.slice(apps.prefix.length)));
    const orders = await collect(outer.bunny, messages.shop);
    await inner.bunny.publish(new Order({ id: 'inner' }));
    await until(() => logged.length === 1);
    await outer.bunny.publish(new Order({ id: 'outer' }));

    await until(() => logged.length === 2 && orders.length > 0);
    expect([logged, orders]).toEqual([['.staging.shop.Order', '.shop.Order'], ['outer']]);
  });

  it('logs messages, results, unknown types and foreign bytes, and carries on', async () => {
    const { bunny } = await apps.start();
    const lines = [];
    await bunny.subscribeLogger(({ topic }, text) => lines.push(`${topic.slice(apps.prefix.length)} ${text}`));
    const orders = await collect(bunny, messages.shop);
    await withRawConnection(apps.options(), async (connection) => {
      await connection.publish(`${apps.prefix}.shop.Unknown`, { body: Buffer.from('plain\x1b') });
      await connection.publish(`${apps.prefix}.shop.Order`, { body: Buffer.from('ffffff', 'hex') });
    });
    await until(() => lines.length === 2);
    await bunny.publish(new Numbers({ u64: 18446744073709551615n }));
    await bunny.publishResult(new Probe({ id: 'p' }).makeResult({ error: 'bad\x1b[2J' }));
    await until(() => lines.length === 4 && orders.length === 1);
    expect(lines).toEqual([
      ".shop.Unknown b'plain\\x1b'",
      ".shop.Order b'\\xff\\xff\\xff'",
      expect.stringMatching(/^\.shop\.Numbers .*"u64": 18446744073709551615/),
      '.tests.Probe.result FAILURE - error: [bad\\u001b[2J] - {"id": "p"}',
    ]);
    expect(apps.logger.lines.warn).toContainEqual(expect.stringMatching(/shop\.Unknown: no generated type/));
    expect(apps.logger.lines.error).toEqual([expect.stringMatching(/failed on .*shop\.Order/)]);
  });
});
