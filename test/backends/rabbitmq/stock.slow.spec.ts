import { doctor } from '../../cli/run-cli.js';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { BOOT_TIMEOUT, describeBroker, startBroker } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

/** A delayed message that comes due while the broker starts can wait three minutes more. */
const PATIENCE = 240_000;

describeBroker('rabbitmq', 'a stock RabbitMQ', () => {
  let broker;
  const apps = useApps(() => ({ url: broker.url, acceptRisks: [] }));

  beforeAll(async () => (broker = await startBroker('rabbitmq', { stock: true })), BOOT_TIMEOUT);
  afterAll(() => broker?.dispose());

  // A crash for each, as only the newest queue is at risk.
  it.each([
    ['tasks', Pack, undefined, undefined],
    ['delayed tasks', Pack, undefined, { delay: 20_000 }],
    ['group messages', Order, { group: 'billing' }, undefined],
  ])(
    'keeps confirmed %s through a crash that follows their first use at once',
    async (_, Type, handlerOptions, publishOptions) => {
      const { app, bunny } = await apps.start();
      if (handlerOptions) await (await bunny.subscribe(Type, () => undefined, handlerOptions)).unsubscribe();
      await Promise.all(ids(100).map((id) => bunny.publish(new Type({ id }), publishOptions)));
      await broker.kill();
      await app.close();
      await broker.start();

      const seen = await collect((await apps.start()).bunny, Type, handlerOptions);
      await until(() => new Set(seen).size === 100, 'every message', PATIENCE);
      expect([...new Set(seen)].sort()).toEqual(ids(100));
    },
    BOOT_TIMEOUT + PATIENCE,
  );

  it('passes the doctor', async () => {
    expect(await doctor(broker.url)).toMatchObject({ code: 0, problems: [], warnings: [] });
  });
});
