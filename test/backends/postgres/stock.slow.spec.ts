import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { usePostgres } from '../../support/postgres.js';
import { collect, ids, useApps } from '../../support/app.js';
import { describeBroker } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

describeBroker('postgres', 'a stock PostgreSQL, with only a URL set', () => {
  const database = usePostgres({ stock: true });
  const apps = useApps(() => ({ url: database.server.url }));

  it('keeps confirmed tasks, delays and group messages through a SIGKILL', async () => {
    const { bunny } = await apps.start();
    await (await bunny.subscribe(Order, () => undefined, { group: 'g' })).unsubscribe();
    const [all, delayed] = [ids(1_000), ids(100).map((id) => `delayed ${id}`)];
    await Promise.all([
      ...all.flatMap((id) => [bunny.publish(new Pack({ id })), bunny.publish(new Order({ id }))]),
      ...delayed.map((id) => bunny.publish(new Pack({ id }), { delay: 1_000 })),
    ]);
    await database.server.kill();
    await database.server.start();

    const { bunny: worker } = await apps.start();
    const [tasks, orders] = [await collect(worker, Pack), await collect(worker, Order, { group: 'g' })];
    await until(() => tasks.length >= all.length + delayed.length && orders.length >= all.length);
    expect([tasks.sort(), orders.sort()]).toEqual([[...all, ...delayed], all]);
  });
});
