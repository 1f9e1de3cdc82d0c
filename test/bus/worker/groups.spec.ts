import { Controller, Injectable } from '@nestjs/common';
import { OnMessage, OnResult, ProtobunnyService } from 'nestjs-protobunny';
import * as messages from '../../fixtures/generated/index.js';
import { Order, Payment } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { Probe } from '../../fixtures/generated/tests/index.js';
import { collect, collectResults, ids, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

const billing = { group: 'billing' };
const orders = (count) => ids(count).map((id) => new Order({ id }));

describeBackends('durable groups', (target) => {
  const apps = useApps(target.options);
  // Only MQTT reads it: there, a group lives in the session of a worker with a stable id.
  const sameWorker = () => ({ mqtt: { clientId: `${apps.prefix}-worker` } });

  it('give each group each message once across its replicas, beside plain subscribers', async () => {
    const [one, two] = [(await apps.start()).bunny, (await apps.start()).bunny];
    const replicas = [await collect(one, Order, billing), await collect(two, Order, billing)];
    const [audit, plain] = [await collect(one, Order, { group: 'audit' }), await collect(one, Order)];
    await one.publishMany(orders(200));
    await until(() => replicas.flat().length >= 200 && audit.length >= 200 && plain.length >= 200);
    await apps.closeAll();
    expect([replicas.flat().sort(), audit.sort(), plain]).toEqual([ids(200), ids(200), ids(200)]);
  });

  it('keep what is sent while all replicas are down, also by a publisher that is older than the group', async () => {
    const { bunny } = await apps.start();
    await bunny.publish(new Order({ id: 'before the group' }));
    const first = await apps.start(sameWorker());
    await collect(first.bunny, Order, billing);
    await collectResults(first.bunny, Pack, billing);
    await first.app.close();
    await bunny.publishMany(orders(1500));
    await bunny.publishResult(new Pack({ id: 'a' }).makeResult());

    const second = (await apps.start(sameWorker())).bunny;
    const [seen, results] = await Promise.all([collect(second, Order, billing), collectResults(second, Pack, billing)]);
    await until(() => seen.length >= 1500 && results.length > 0);
    expect([seen.sort(), results[0].source.id]).toEqual([ids(1500), 'a']);
  });

  describe("of the app's own handlers", () => {
    let seen;
    beforeEach(() => (seen = []));

    @Controller()
    class Billing {
      @OnMessage(Order, billing) bill({ id }: Order) {
        seen.push(id);
      }
      @OnResult(Pack, billing) packed({ source }) {
        seen.push(source.id);
      }
    }
    const publish = (bunny) =>
      Promise.all([bunny.publishMany(orders(20)), bunny.publishResult(new Pack({ id: 'result' }).makeResult())]);

    async function expectAll() {
      await until(() => new Set(seen).size === 21);
      expect([...new Set(seen)].sort()).toEqual([...ids(20), 'result']);
    }

    it.each([true, false])(
      'get what it publishes at its first bootstrap, with waitForBroker %s',
      async (waitForBroker) => {
        @Injectable()
        class Seeder {
          constructor(readonly bunny: ProtobunnyService) {}
          onApplicationBootstrap = () => publish(this.bunny);
        }
        await apps.start({ ...sameWorker(), waitForBroker }, { controllers: [Billing], providers: [Seeder] });
        await expectAll();
      },
    );

    it('keep the order of their backlog through a restart', async () => {
      const options = { ...sameWorker(), concurrency: 1 };
      await (await apps.start(options, { controllers: [Billing] })).app.close();
      await (await apps.start()).bunny.publishMany(orders(8));
      await apps.start(options, { controllers: [Billing] });
      await until(() => seen.length === 8);
      expect(seen).toEqual(ids(8));
    });

    it("get what a provider's factory publishes, also with no client id on MQTT", async () => {
      const seeder = { provide: 'seeder', inject: [ProtobunnyService], useFactory: publish };
      await apps.start({}, { controllers: [Billing], providers: [seeder] });
      await expectAll();
    });

    (target.capabilities.keepsEarlyTasks ? it : it.skip)(
      'keep what it publishes with its handlers switched off',
      async () => {
        await publish((await apps.start({ handlers: false }, { controllers: [Billing] })).bunny);
        await apps.start({}, { controllers: [Billing] });
        await expectAll();
      },
    );

    it('keep what it publishes without ever starting them', async () => {
      const app = await (await apps.http(sameWorker(), { controllers: [Billing] })).init();
      await publish(app.get(ProtobunnyService));
      await app.close();
      await apps.start(sameWorker(), { controllers: [Billing] });
      await expectAll();
    });
  });

  it("keep one group's retries from every other subscriber", async () => {
    const { bunny } = await apps.start();
    const [attempts, audit, plain] = [[], await collect(bunny, Order, { group: 'audit' }), await collect(bunny, Order)];
    const work = ({ id }, { attempt }) => id === 'a' && attempts.push(attempt) < 4 && Promise.reject(new Error('boom'));
    await bunny.subscribe(Order, work, { ...billing, retry: { attempts: 4, delay: 10 } });
    await bunny.publish(new Order({ id: 'a' }));
    await until(() => attempts.length === 4);
    await bunny.publish(new Order({ id: 'end' }));
    await until(() => audit.includes('end') && plain.includes('end'));
    expect([attempts, audit, plain]).toEqual([
      [1, 2, 3, 4],
      ['a', 'end'],
      ['a', 'end'],
    ]);
  });

  it('keep types apart that share a group name, and bind every pattern under it', async () => {
    const { bunny } = await apps.start();
    const typeName = (message) => message.$typeName;
    const seen = [
      await collect(bunny, Order, billing, typeName),
      await collect(bunny, `${apps.prefix}.*.Payment`, billing, typeName),
      await collect(bunny, messages.tests, billing, typeName),
    ];
    await bunny.publishMany(ids(100).flatMap((id) => [new Order({ id }), new Payment({ id }), new Probe({ id })]));
    await until(() => seen.flat().length >= 300);
    expect(seen).toEqual(['shop.Order', 'shop.Payment', 'tests.Probe'].map((name) => Array(100).fill(name)));
  });

  if (!target.capabilities.inspection) return;

  it('stop collecting once deleted, and leave other groups alone', async () => {
    const { bunny } = await apps.start();
    await collect(bunny, Order, billing);
    await collect(bunny, Order, { group: 'audit' });
    await bunny.unsubscribeAll();
    const [retired, kept] = [bunny.getQueue(Order, 'billing'), bunny.getQueue(Order, 'audit')];
    await bunny.publishMany(orders(3));
    await until(async () => (await retired.getMessageCount()) === 3);
    await retired.delete();
    await bunny.publishMany(orders(2));
    await until(async () => (await kept.getMessageCount()) === 5);
    expect(await retired.getMessageCount()).toBe(0);
  });
});
