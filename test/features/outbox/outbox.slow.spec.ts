import { context, metrics, propagation, trace } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { ProtobunnyHealthIndicator } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { FILLERS } from '../../support/brokers/fill.js';
import { BOOT_TIMEOUT, describeBroker, startBroker } from '../../support/brokers/index.js';
import { askPostgres } from '../../support/brokers/postgres.js';
import { until } from '../../support/until.js';
import { usePostgres } from '../../support/postgres.js';

const packs = (all) => all.map((id) => new Pack({ id }));
const outboxOf = (app) => app.get(ProtobunnyHealthIndicator).isHealthy('bus').bus.outbox;

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

describeBroker('postgres', 'an outbox', () => {
  const database = usePostgres();

  function inFrontOf(backend, config, block) {
    describeBroker(backend, `in front of ${backend}`, () => {
      const own = { broker: undefined };
      beforeAll(async () => (own.broker = await startBroker(backend, { persistent: true, config })), BOOT_TIMEOUT);
      afterAll(() => own.broker.dispose());
      block(
        useApps(() => ({ url: own.broker.url, outbox: { url: database.server.url } })),
        own,
      );
    });
  }

  inFrontOf('redis', [], (apps, own) => {
    afterEach(() => [trace, metrics, context, propagation].forEach((api) => api.disable()));

    it('forwards all that is committed before it closes, also from a slow shutdown hook', async () => {
      const { bunny: observer } = await apps.start({ outbox: undefined });
      let hasRun = false;
      const onModuleDestroy = async () => {
        if (hasRun) return;
        hasRun = true;
        await until(() => !bunny.isConnected(), 'the idle connections to rest');
        await database.commit((transaction) => bunny.publishMany(packs(ids(3_000)), { transaction }));
      };
      const { app, bunny } = await apps.start({}, { providers: [{ provide: 'hook', useValue: { onModuleDestroy } }] });
      await database.commit((transaction) => bunny.publish(new Pack(), { transaction }));
      await app.close();
      expect([await observer.getQueue(Pack).getMessageCount(), apps.logger.lines.warn]).toEqual([3_001, []]);
    });

    it('fails no transaction while the broker is away, shows its backlog, and lets another replica forward it in its trace', async () => {
      const reader = new Reader();
      new NodeTracerProvider().register();
      metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
      const { app, bunny } = await apps.start();
      await own.broker.stop();
      const traceId = await trace.getTracer('test').startActiveSpan('request', async (span) => {
        await database.commit((transaction) => bunny.publishMany(packs(ids(3)), { transaction }));
        return span.spanContext().traceId;
      });

      await until(() => outboxOf(app).waiting === 3);
      const collected = (await reader.collect()).resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
      const gauge = (name) =>
        collected.find(({ descriptor }) => descriptor.name === `protobunny.outbox.${name}`).dataPoints[0].value;
      expect([gauge('up'), gauge('waiting'), gauge('age') > 0, outboxOf(app).age > 0]).toEqual([1, 3, true, true]);
      await app.close();
      await own.broker.start();
      const seen = await collect((await apps.start()).bunny, Pack, undefined, ({ id }) => [
        id,
        trace.getActiveSpan().spanContext().traceId,
      ]);
      await until(() => seen.length === 3);
      expect(seen).toEqual(ids(3).map((id) => [id, traceId]));
    });

    it('waits for a full broker, and keeps the order', async () => {
      const { bunny } = await apps.start();
      const seen = await collect(bunny, Pack);
      await FILLERS.redis.fill(own.broker);
      for (const id of ids(5)) await database.commit((transaction) => bunny.publish(new Pack({ id }), { transaction }));
      await until(() => apps.logger.lines.warn.some((line) => line.includes('wait in the outbox')));
      await FILLERS.redis.makeRoom(own.broker);

      await until(() => seen.length === 5);
      expect([seen, apps.logger.lines.error]).toEqual([ids(5), []]);
    });
  });

  const SMALL = { nats: ['max_payload: 20000'], rabbitmq: ['max_message_size = 20000'] };
  for (const [backend, config] of Object.entries(SMALL)) {
    inFrontOf(backend, config, (apps) => {
      it('keeps and reports a message that the broker will never take, and sends the others', async () => {
        const { app, bunny } = await apps.start();
        const seen = await collect(bunny, Pack);
        await database.commit((transaction) =>
          bunny.publishMany(packs(['a', 'x'.repeat(30_000), 'b']), { transaction }),
        );

        await until(() => seen.includes('b') && outboxOf(app).refused === 1);
        expect([[...new Set(seen)], outboxOf(app).waiting]).toEqual([['a', 'b'], 0]);
        expect(apps.logger.lines.error).toEqual([
          expect.stringMatching(/^The outbox keeps message \S+ apart.*reference instead/),
        ]);
        await askPostgres(database.server, 'UPDATE protobunny.messages SET due_at = now() WHERE queue LIKE $1', [
          `%${apps.prefix}`,
        ]);
        await until(() => apps.logger.lines.error.length === 2, 'it to be offered again');
      });
    });
  }

  inFrontOf('mqtt', [], (apps) => {
    it('lets other topics pass one that the broker turns down for now', async () => {
      const { bunny } = await apps.start();
      const heard = await collect(bunny, Order);
      await database.commit((transaction) =>
        bunny.publishMany([...packs(ids(600)), new Order({ id: 'a' })], { transaction }),
      );
      await until(() => heard.length === 1);

      const seen = await collect(bunny, Pack);
      await until(() => seen.length >= 600);
      expect([seen.sort(), apps.logger.lines.error]).toEqual([ids(600), []]);
    });
  });
});
