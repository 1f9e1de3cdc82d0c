import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { Controller, Global, Injectable, Module } from '@nestjs/common';
import { ConnectionError, OnMessage, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack, Ship } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, gate, ids, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

describeBackends('shutdown', (target) => {
  const apps = useApps(() => ({ ...target.options(), lease: 6_000 }));
  // Only MQTT reads it: there, a queue lives in the session of a worker with a stable id.
  const sameWorker = () => ({ mqtt: { clientId: `${apps.prefix}-worker` } });

  it.each(['standalone', 'beside HTTP'])('drains before any provider is destroyed, %s', async (kind) => {
    const heard = await collect((await apps.start()).bunny, Order);
    const [started, finish] = [gate(), gate()];
    const provider = (name) => {
      @Injectable()
      class Pool {
        constructor(readonly bunny: ProtobunnyService) {}
        onModuleDestroy = () => this.bunny.publish(new Order({ id: `destroy ${name}` }));
        onApplicationShutdown = () => this.bunny.publish(new Order({ id: `shutdown ${name}` }));
      }
      return Pool;
    };
    @Global()
    @Module({ providers: [provider('global')] })
    class GlobalModule {}
    @Module({ providers: [provider('feature')] })
    class FeatureModule {}
    @Controller()
    class Jobs {
      constructor(readonly bunny: ProtobunnyService) {}
      @OnMessage(Pack) async work() {
        started.open();
        await finish.opened;
        await this.bunny.publish(new Order({ id: 'handler' }));
        return 'done';
      }
    }
    const metadata = { imports: [GlobalModule, FeatureModule], controllers: [Jobs], providers: [provider('root')] };
    const app = kind === 'standalone' ? await apps.create({}, metadata) : await apps.http({}, metadata);
    if (kind !== 'standalone') {
      app.connectMicroservice(ProtobunnyModule.microservice());
      await app.startAllMicroservices();
    }
    await (kind === 'standalone' ? app.listen() : app.init());

    const answer = (await apps.start()).bunny.request(new Pack(), { timeout: 30_000 });
    await started.opened;
    const closed = app.close();
    setTimeout(finish.open, 100);
    await closed;

    expect((await answer).returnValue).toBe('done');
    await until(() => heard.length === 7);
    expect(heard.map((id) => id.split(' ')[0]).join()).toBe(
      'handler,destroy,destroy,destroy,shutdown,shutdown,shutdown',
    );
    await expect(app.get(ProtobunnyService).publish(new Order())).rejects.toThrow(ConnectionError);
  });

  it('starts no handler once closing has begun, and leaves the rest for the next worker, each once', async () => {
    const producer = await apps.start();
    const { app, bunny } = await apps.start(sameWorker());
    const [first, finish] = [[], gate()];
    await bunny.subscribe(Pack, (task) => (first.push(task.id), finish.opened), { concurrency: 2 });
    await producer.bunny.publishMany(ids(1000).map((id) => new Pack({ id })));
    await until(() => first.length === 2);
    const closed = app.close();
    finish.open();
    await closed;
    expect(first).toHaveLength(2);

    const rest = await collect((await apps.start(sameWorker())).bunny, Pack);
    await until(() => rest.length >= 998);
    await apps.closeAll();
    expect([...first, ...rest].sort()).toEqual(ids(1000));
  });

  it.each(['throws', 'returns'])('leaves a task for another worker when its aborted handler %s', async (how) => {
    const { app, bunny } = await apps.start({ ...sameWorker(), shutdownTimeout: 100 });
    const started = gate();
    await bunny.subscribe(Pack, (_, { signal }) => {
      started.open(signal);
      return once(signal, 'abort').then(() => how === 'throws' && signal.throwIfAborted());
    });
    await bunny.publish(new Pack({ id: 'slow' }));
    const signal = await started.opened;
    await app.close();
    expect(signal.aborted).toBe(true);
    expect(apps.logger.lines.warn).toContainEqual(expect.stringMatching('did not finish within 100 ms'));

    const seen = await collect((await apps.start(sameWorker())).bunny, Pack, {}, ({ id }, { attempt }) => [
      id,
      attempt,
    ]);
    await until(() => seen.length > 0);
    expect([seen, apps.logger.lines.error]).toEqual([[['slow', 1]], []]);
  });

  it('leaves a task for another worker when its handler returns late, unaware of the signal', async () => {
    const [started, finish] = [gate(), gate()];
    const pool = { onModuleDestroy: () => (finish.open(), sleep(50)) };
    const providers = [{ provide: 'pool', useValue: pool }];
    const { app, bunny } = await apps.start({ ...sameWorker(), shutdownTimeout: 20 }, { providers });
    await bunny.subscribe(Pack, () => (started.open(), finish.opened));
    await bunny.publish(new Pack({ id: 'late' }));
    await started.opened;
    await app.close();

    const seen = await collect((await apps.start(sameWorker())).bunny, Pack);
    await until(() => seen.length > 0);
    expect(seen).toEqual(['late']);
  });

  it('closes an idle connection while later hooks have not come, and opens it for their publishes', async () => {
    const heard = await collect((await apps.start()).bunny, Order);
    const proceed = gate();
    const providers = [{ provide: 'slow', useValue: { onModuleDestroy: () => proceed.opened } }];
    const { app, bunny } = await apps.start({}, { providers });
    const closed = app.close();
    await until(() => !bunny.isConnected());
    await bunny.publish(new Order({ id: 'late' }));
    proceed.open();
    await closed;
    await until(() => heard.length > 0);
    expect([heard, bunny.isConnected()]).toEqual([['late'], false]);
  });

  it('says that it drops the broadcasts that wait for a retry', async () => {
    const { app, bunny } = await apps.start({ retry: { attempts: 2, delay: 3_600_000 } });
    await bunny.subscribe(Order, ({ id }) => id || Promise.reject(new Error('boom')));
    await bunny.publish(new Order());
    await bunny.request(new Order({ id: 'next' }));
    await app.close();
    expect(apps.logger.lines.warn).toEqual([
      expect.stringMatching(/drops the broadcasts that waited for a retry \(1\)/),
    ]);
  });

  it('flushes publishes that nobody awaited', async () => {
    const listener = await apps.start();
    const [tasks, broadcasts] = [await collect(listener.bunny, Ship), await collect(listener.bunny, Order)];
    const { app, bunny } = await apps.start();
    const sent = ids(1000).flatMap((id) => [bunny.publish(new Ship({ id })), bunny.publish(new Order({ id }))]);
    await app.close();
    await Promise.all(sent);
    await until(() => tasks.length >= 1000 && broadcasts.length >= 1000);
    expect([tasks.sort(), broadcasts]).toEqual([ids(1000), ids(1000)]);
  });
});
