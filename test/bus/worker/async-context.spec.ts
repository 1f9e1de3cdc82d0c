import { AsyncLocalStorage } from 'node:async_hooks';
import { Controller, UseGuards } from '@nestjs/common';
import { OnMessage } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

describeBackends('the async context', (target) => {
  const apps = useApps(target.options);
  const tenant = new AsyncLocalStorage();

  it.each([Pack, Order])("that a guard enters for one %p is no other message's", async (Type) => {
    const seen = [];
    const canActivate = (execution) => {
      if (execution.switchToRpc().getData().id === '00000') tenant.enterWith('acme');
      return true;
    };
    @Controller()
    class Jobs {
      @UseGuards({ canActivate }) @OnMessage(Type) work({ id }) {
        if (tenant.getStore()) seen.push(id);
        return id;
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Jobs] });
    await Promise.all(ids(60).map((id) => bunny.request(new Type({ id }))));
    expect(seen).toEqual(['00000']);
  });

  it.each([Pack, Order])('of whoever connected, subscribed or published reaches no run of a %p', async (Type) => {
    const seen = [];
    const work = (_, { attempt }) => {
      seen.push(tenant.getStore());
      tenant.enterWith(`attempt ${attempt}`);
      if (attempt === 1) throw new Error('once');
    };
    const { bunny } = await tenant.run('starter', () => apps.start());
    await tenant.run('subscriber', () => bunny.subscribe(Type, work, { retry: { attempts: 2, delay: 1 } }));
    await tenant.run('publisher', () => bunny.request(new Type()));
    expect(seen).toEqual([undefined, undefined]);
  });

  it("of onProgress is its caller's", async () => {
    const { bunny } = await apps.start();
    await bunny.subscribe(Pack, ({ id }, context) => context.progress(id));
    const seen = {};
    const onProgress = ({ returnValue }) => (seen[returnValue] = tenant.getStore());
    await Promise.all(
      ['a', 'b', 'c'].map((id) => tenant.run(id, () => bunny.request(new Pack({ id }), { onProgress }))),
    );
    expect(seen).toEqual({ a: 'a', b: 'b', c: 'c' });
  });
});

describeBackends('a burst of messages that each compute', (target) => {
  const apps = useApps(target.options);

  it.each([Pack, Order])('leaves the event loop a turn every few of %p', async (Type) => {
    const { bunny } = await apps.start();
    let [inThisTurn, most] = [0, 0];
    const seen = await collect(bunny, Type, { concurrency: 100 }, ({ id }) => {
      if (inThisTurn++ === 0) setImmediate(() => (inThisTurn = 0));
      most = Math.max(most, inThisTurn);
      for (const end = performance.now() + 1; performance.now() < end;);
      return id;
    });
    await bunny.publishMany(ids(500).map((id) => new Type({ id })));
    await until(() => seen.length === 500);
    // A count, and no time: a slow machine only makes it smaller.
    expect(most).toBeLessThanOrEqual(12);
    expect(seen).toEqual(ids(500));
  });
});
