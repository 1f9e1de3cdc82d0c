import { once } from 'node:events';
import { Controller, Global, Injectable, Module } from '@nestjs/common';
import { ConnectionError, OnMessage, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { Order } from '../fixtures/generated/shop/index.js';
import { Pack, Ship } from '../fixtures/generated/shop/tasks/index.js';
import { collect, gate, ids, useApps } from '../support/app.js';
import { describeBackends } from '../support/brokers/index.js';
import { until } from '../support/until.js';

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
