import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { BOOT_TIMEOUT, describeBroker, startBroker } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

function useStock(config) {
  const stock = { broker: undefined, apps: useApps(() => ({ url: stock.broker.url, acceptRisks: [] })) };
  beforeAll(async () => (stock.broker = await startBroker('nats', { stock: true, config })), BOOT_TIMEOUT);
  afterAll(() => stock.broker.dispose());
  return stock;
}

describeBroker('nats', 'a stock NATS with JetStream', () => {
  const stock = useStock([]);

  it('keeps confirmed tasks, delays, group messages and pauses through a SIGKILL', async () => {
    const { app, bunny } = await stock.apps.start();
    await (await bunny.subscribe(Order, () => undefined, { group: 'billing' })).unsubscribe();
    const [sent, delayed] = [ids(1_000), ids(100).map((id) => `delayed-${id}`)];
    await Promise.all([
      bunny.publishMany(sent.flatMap((id) => [new Pack({ id }), new Order({ id })])),
      ...delayed.map((id) => bunny.publish(new Pack({ id }), { delay: 2_000 })),
      bunny.getQueue(Order, 'mail').pause(),
    ]);
    await stock.broker.kill();
    await app.close();
    await stock.broker.start();

    const after = (await stock.apps.start()).bunny;
    const [tasks, orders] = [await collect(after, Pack), await collect(after, Order, { group: 'billing' })];
    // A delay whose refusal the server had not saved yet comes back after a lease.
    await until(() => new Set(tasks).size === 1_100 && new Set(orders).size === 1_000, 'every message', 90_000);
    expect([...new Set(tasks)].sort()).toEqual([...sent, ...delayed]);
    expect(await after.getQueue(Order, 'mail').isPaused()).toBe(true);
  }, 120_000);
});

describeBroker('nats', 'a stock NATS without JetStream', () => {
  const { apps } = useStock(['jetstream: disabled']);

  it('refuses tasks, delays, groups and the store, and says what to start', async () => {
    const { bunny } = await apps.start();
    const calls = [
      () => bunny.publish(new Pack({ id: 'a' })),
      () => bunny.publish(new Pack({ id: 'a' }), { delay: 10 }),
      () => collect(bunny, Pack),
      () => collect(bunny, Order, { group: 'billing' }),
      () => bunny.getQueue(Pack).pause(),
    ];
    for (const call of calls) await expect(call()).rejects.toThrow(/need JetStream.*docker run .* --jetstream/);
  });

  it('serves an app that only broadcasts, however much', async () => {
    const { bunny } = await apps.start();
    const heard = await collect(bunny, Order);
    await bunny.publishMany(ids(12_000).map((id) => new Order({ id })));

    await until(() => heard.length >= 12_000);
    expect(heard).toEqual(ids(12_000));
    expect(apps.logger.lines.error).toEqual([]);
  });
});
