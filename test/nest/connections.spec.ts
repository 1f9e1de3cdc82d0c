import { Controller, Global, Module } from '@nestjs/common';
import { LazyModuleLoader, NestFactory } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import { getProtobunnyToken, InjectProtobunny, MemoryBroker, OnMessage, Scheduled } from 'nestjs-protobunny';
import { ProtobunnyHealthIndicator, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { createHarness } from 'nestjs-protobunny/testing';
import { Order } from '../fixtures/generated/shop/index.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { collect, gate, useApps } from '../support/app.js';
import { moduleOf } from '../support/plain-nest.js';
import { until } from '../support/until.js';

const apps = useApps();
const memory = (options = {}) => ProtobunnyModule.forRoot({ backend: 'memory', ...options });
const quiet = () => ({ logger: apps.logger, abortOnError: false });
const context = async (metadata) => apps.track(await NestFactory.createApplicationContext(moduleOf(metadata), quiet()));
let seen;
let hold;
beforeEach(() => ([seen, hold] = [[], undefined]));

@Controller()
class Bridge {
  constructor(readonly bunny: ProtobunnyService) {}

  @OnMessage(Order, { connection: 'iot' }) async reading({ id }: Order) {
    seen.push(`iot ${id}`);
    await hold?.opened;
    await this.bunny.publish(new Pack({ id }), { delay: id === 'late' ? 3_600_000 : 0 });
  }
  @OnMessage(Order) order({ id }: Order) {
    seen.push(`default ${id}`);
  }
  @OnMessage(Pack) pack({ id }: Pack) {
    seen.push(`pack ${id}`);
  }
}

describe('named connections', () => {
  it('each have their own service, handlers and health', async () => {
    class Sensors {
      constructor(@InjectProtobunny('iot') readonly iot) {}
    }
    const iot = ProtobunnyModule.forRootAsync({ name: 'iot', useFactory: async () => ({ backend: 'memory' }) });
    const { app, bunny } = await apps.start({}, { imports: [iot], controllers: [Bridge], providers: [Sensors] });
    await app.get(Sensors).iot.publish(new Order({ id: 'a' }));
    await until(() => seen.length === 2);
    await bunny.publish(new Order({ id: 'b' }));
    await until(() => seen.length === 3);
    expect(seen).toEqual(['iot a', 'pack a', 'default b']);

    const health = app.get(ProtobunnyHealthIndicator);
    expect(health.isHealthy('m').m).toMatchObject({ status: 'up', consumers: 3 });
    await app.get(getProtobunnyToken('iot')).disconnect();
    const connections = { default: 'up', iot: 'down' };
    expect(health.isHealthy('m').m).toMatchObject({ status: 'down', inactive: ['Bridge.reading'], connections });
    expect(health.isHealthy('m', 'default').m).toMatchObject({ status: 'up', consumers: 2 });
  });

  it('all drain before any closes', async () => {
    const broker = new MemoryBroker();
    const metadata = { imports: [memory({ name: 'iot' })], controllers: [Bridge] };
    const { app, bunny } = await apps.start({ memory: { broker } }, metadata);
    const iot = app.get(getProtobunnyToken('iot'));
    hold = gate();
    await iot.publish(new Order({ id: 'a' }));
    await until(() => seen.length === 1);
    const closing = app.close();
    await until(async () => (await bunny.getQueue(Pack).getConsumerCount()) === 0);
    hold.open();
    await closing;

    expect([bunny.isConnected(), iot.isConnected()]).toEqual([false, false]);
    expect(await (await apps.start({ memory: { broker } })).bunny.getQueue(Pack).getMessageCount()).toBe(1);
  });

  it('all run in the harness, on one clock', async () => {
    const imports = [{ url: 'redis://127.0.0.1:1' }, { name: 'iot', url: 'mqtt://127.0.0.1:1', waitForBroker: false }];
    const builder = Test.createTestingModule({
      imports: imports.map((options) => ProtobunnyModule.forRoot(options)),
      controllers: [Bridge],
    });
    const harness = apps.track(await createHarness(builder));
    await harness.publish(new Order({ id: 'late' }), { connection: 'iot' });
    await harness.settled();

    expect([seen, harness.published().length]).toEqual([['iot late', 'pack late'], 2]);
    await expect(harness.publish(new Order(), { connection: 'io' })).rejects.toThrow("one of 'default', 'iot'");
  });

  it('are refused where a handler names one that the app lacks, unless that handler is off', async () => {
    await expect(apps.start({}, { controllers: [Bridge] })).rejects.toThrow(
      "Bridge.reading: the app has no connection 'iot'",
    );
    const handlers = ({ name }) => name !== 'Bridge.reading';
    const { bunny } = await apps.start({ handlers }, { controllers: [Bridge] });
    await expect(collect(bunny, Order, { connection: 'iot' })).rejects.toThrow("@InjectProtobunny('iot')");
  });

  it('take their name beside the factory', async () => {
    const inside = ProtobunnyModule.forRootAsync({ useFactory: () => ({ backend: 'memory', name: 'iot' }) });
    await expect(context({ imports: [inside] })).rejects.toThrow('goes beside useFactory');
  });

  it('leave none open when one cannot connect', async () => {
    const broken = ProtobunnyModule.forRoot({ name: 'iot', url: 'redis://127.0.0.1:1', connectTimeout: 50 });
    const app = await apps.create({}, { imports: [broken] });
    await expect(app.listen()).rejects.toThrow('Cannot connect');
    expect(app.get(ProtobunnyService).isConnected()).toBe(false);
  });
});

describe('importing the module', () => {
  @Controller()
  class Worker {
    @OnMessage(Pack) pack({ id }: Pack) {
      seen.push(id);
    }
  }
  class User {
    constructor(@InjectProtobunny() readonly bunny) {}
  }

  it.each([true, false])('twice is refused, with isGlobal %s', async (isGlobal) => {
    await expect(apps.start({}, { imports: [memory({ isGlobal })] })).rejects.toThrow('forRoot is imported twice');
  });

  it('with a name, through a module that exports it again, works', async () => {
    const iot = memory({ name: 'iot', isGlobal: false });
    const provider = { provide: 'user', inject: [getProtobunnyToken('iot')], useFactory: (bunny) => bunny };
    const app = await context({ imports: [moduleOf({ imports: [iot], exports: [iot] })], providers: [provider] });
    expect(app.get('user').isConnected()).toBe(true);
  });

  it('with no options is refused, with or without a forRoot beside it', async () => {
    const feature = () => moduleOf({ imports: [ProtobunnyModule], providers: [User] });
    await expect(context({ imports: [feature(), memory()] })).rejects.toThrow('imported without options');
    await expect(context({ imports: [feature()] })).rejects.toThrow('Import ProtobunnyModule.forRoot() once');
  });

  it('not at all is named by microservice()', async () => {
    const creating = NestFactory.createMicroservice(moduleOf({}), { ...ProtobunnyModule.microservice(), ...quiet() });
    await expect(creating).rejects.toThrow('Add ProtobunnyModule.forRoot()');
  });

  it('through a module that exports it again works', async () => {
    @Global()
    @Module({ imports: [memory({ isGlobal: false })], exports: [ProtobunnyModule] })
    class Messaging {}
    const app = await context({ imports: [Messaging], providers: [User] });
    expect(app.get(User).bunny.isConnected()).toBe(true);
  });

  it('lazily disconnects when the app closes', async () => {
    const app = await context({});
    const lazy = moduleOf({ imports: [memory()], providers: [User] });
    const { bunny } = (await app.get(LazyModuleLoader).load(() => lazy)).get(User);
    await collect(bunny, Order);
    expect(bunny.isConnected()).toBe(true);
    await app.close();

    expect(bunny.isConnected()).toBe(false);
  });

  it('lazily is refused with handlers, which would never start', async () => {
    const lazy = moduleOf({ imports: [memory()], controllers: [Worker] });
    await expect((await context({})).get(LazyModuleLoader).load(() => lazy)).rejects.toThrow(/^Worker\.pack: .*lazily/);
  });

  it('at startup refuses the handlers and schedules of a module that is loaded later', async () => {
    class Clock {
      @Scheduled('0 3 * * *') tick() {}
    }
    const { app } = await apps.start();
    const loading = app.get(LazyModuleLoader).load(() => moduleOf({ controllers: [Worker], providers: [Clock] }));
    await expect(loading).rejects.toThrow(/^Worker\.pack: .*lazily.*\nClock\.tick: /);
  });
});
