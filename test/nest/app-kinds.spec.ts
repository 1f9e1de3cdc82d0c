import { Controller, Injectable, Module, Param, Post } from '@nestjs/common';
import { APP_GUARD, NestFactory } from '@nestjs/core';
import { MemoryBroker, OnMessage, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { Order } from '../fixtures/generated/shop/index.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { appModule, collect, useApps } from '../support/app.js';
import { until } from '../support/until.js';

const apps = useApps();
let events;
beforeEach(() => (events = []));

@Controller()
class Shop {
  constructor(readonly bunny: ProtobunnyService) {}

  @Post(':id') order(@Param('id') id: string) {
    return this.bunny.publish(new Pack({ id }));
  }

  @OnMessage(Pack) pack(task: Pack) {
    events.push(`pack ${task.id}`);
  }
}

@Injectable()
class SlowStart {
  constructor(readonly bunny: ProtobunnyService) {}

  async onModuleInit() {
    await this.bunny.publish(new Pack({ id: 'early' }));
    await new Promise((resolve) => setTimeout(resolve, 50));
    events.push('init');
  }

  async onApplicationBootstrap() {
    await new Promise((resolve) => setTimeout(resolve, 50));
    events.push('bootstrap');
  }
}

const guard = { provide: APP_GUARD, useValue: { canActivate: (context) => events.push(`guard ${context.getType()}`) } };
const metadata = { controllers: [Shop], providers: [SlowStart, guard] };

it('runs as a standalone microservice, and consumes only after bootstrap', async () => {
  await apps.start({}, metadata);
  await until(() => events.length === 4);
  expect(events).toEqual(['init', 'bootstrap', 'guard rpc', 'pack early']);
});

it.each(['before', 'after'])('runs beside HTTP, started %s the HTTP server', async (order) => {
  const app = await apps.http({}, metadata);
  app.connectMicroservice(ProtobunnyModule.microservice(), { inheritAppConfig: true });
  if (order === 'before') await app.startAllMicroservices();
  await app.listen(0, '127.0.0.1');
  if (order === 'after') await app.startAllMicroservices();
  await until(() => events.length === 4);
  expect((await fetch(`${await app.getUrl()}/web`, { method: 'POST' })).status).toBe(201);
  await until(() => events.length === 7);
  expect(events).toEqual(['init', 'bootstrap', 'guard rpc', 'pack early', 'guard http', 'guard rpc', 'pack web']);
});

it('publishes from an application context, with no transport started', async () => {
  const memory = { broker: new MemoryBroker() };
  const seen = await collect((await apps.start({ memory })).bunny, Order);
  const context = await NestFactory.createApplicationContext(appModule(apps.options({ memory })), { logger: false });
  await apps
    .track(context)
    .get(ProtobunnyService)
    .publish(new Order({ id: 'a' }));
  await until(() => seen.length > 0);
  expect(seen).toEqual(['a']);
});

it('shares nothing between two apps that were not given one broker', async () => {
  const [one, two] = [await apps.start(), await apps.start()];
  await one.bunny.publish(new Pack());
  expect(await one.bunny.getQueue(Pack).getMessageCount()).toBe(1);
  expect(await two.bunny.getQueue(Pack).getMessageCount()).toBe(0);
});

it('warns, with the line to add, when handlers exist but the transport was not started', async () => {
  await (await apps.http({}, { controllers: [Shop] })).init();
  await until(() => apps.logger.lines.warn.length > 0);
  expect(apps.logger.lines.warn).toEqual([expect.stringMatching(/^Shop\.pack will get no.*app\.connectMicroservice/)]);
});

it('takes its options from an async factory, and serves feature modules without an import', async () => {
  @Module({ providers: [{ provide: 'prefix', useValue: 'async' }], exports: ['prefix'] })
  class ConfigModule {}
  @Module({ controllers: [Shop] })
  class FeatureModule {}
  const useFactory = async (prefix) => ({ backend: 'memory', prefix });
  @Module({
    imports: [
      FeatureModule,
      ProtobunnyModule.forRootAsync({ imports: [ConfigModule], inject: ['prefix'], useFactory }),
    ],
  })
  class AppModule {}

  const app = apps.track(
    await NestFactory.createMicroservice(AppModule, { ...ProtobunnyModule.microservice(), logger: false }),
  );
  await app.listen();
  const bunny = app.get(ProtobunnyService);
  await bunny.request(new Pack({ id: 'a' }));
  expect([bunny.getQueue(Pack).name, events]).toEqual(['async.shop.tasks.Pack', ['pack a']]);
});
