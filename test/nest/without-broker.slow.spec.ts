import { Controller, Get } from '@nestjs/common';
import { OnMessage, ProtobunnyHealthIndicator, ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { Order } from '../fixtures/generated/shop/index.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { collect, useApps } from '../support/app.js';
import { BOOT_TIMEOUT, describeBroker, startBroker } from '../support/brokers/index.js';
import { until } from '../support/until.js';

for (const backend of ['rabbitmq', 'redis', 'nats', 'mqtt', 'postgres']) {
  describeBroker(backend, `waitForBroker: false, on ${backend}`, () => {
    let broker;
    const apps = useApps(() => ({ url: broker.url, waitForBroker: false, connectTimeout: 1 }));

    beforeAll(async () => {
      broker = await startBroker(backend);
      await broker.stop();
    }, BOOT_TIMEOUT);
    afterAll(() => broker?.dispose());

    async function startApi(options) {
      const seen = [];
      @Controller()
      class Api {
        constructor(readonly health: ProtobunnyHealthIndicator) {}
        @Get() check() {
          return this.health.isHealthy('messaging').messaging;
        }
        @OnMessage(Pack) pack({ id }: Pack) {
          seen.push(id);
        }
      }
      const app = await apps.http(options, { controllers: [Api] });
      app.connectMicroservice(ProtobunnyModule.microservice());
      await app.startAllMicroservices();
      await app.listen(0, '127.0.0.1');
      const health = async () => (await fetch(await app.getUrl())).json();
      return { app, seen, health, bunny: app.get(ProtobunnyService) };
    }

    it('fails a publish after its timeout, and closes without ever having connected', async () => {
      const { app, bunny } = await startApi({ publishTimeout: 50 });
      await expect(bunny.publish(new Pack())).rejects.toThrow('50 ms');
      await app.close();
      expect(apps.logger.lines.error).toEqual([]);
    });

    it(
      'serves HTTP at once, and handles messages once the broker is there',
      async () => {
        const { seen, health, bunny } = await startApi();
        const orders = await collect(bunny, Order);
        const inactive = expect.arrayContaining(['Api.pack', 'subscribe(shop.Order)']);
        expect(await health()).toMatchObject({ status: 'down', connected: false, inactive });
        const sent = [new Pack({ id: 'early' }), new Order({ id: 'early' })].map((message) =>
          bunny.publish(message, { timeout: BOOT_TIMEOUT }),
        );
        await broker.start();

        await Promise.all(sent);
        await until(async () => (await health()).status === 'up' && seen.length > 0 && orders.length > 0);
        expect([seen, orders]).toEqual([['early'], ['early']]);
      },
      BOOT_TIMEOUT,
    );
  });
}
