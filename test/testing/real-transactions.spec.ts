import { Test } from '@nestjs/testing';
import { ProtobunnyModule } from 'nestjs-protobunny';
import { createHarness } from 'nestjs-protobunny/testing';
import { Order } from '../fixtures/generated/shop/index.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { ids, useApps } from '../support/app.js';
import { describeBroker } from '../support/brokers/index.js';
import { askPostgres } from '../support/brokers/postgres.js';
import { usePostgres } from '../support/postgres.js';

const PATIENT = { timeout: 50_000 };

describeBroker('postgres', 'a real transaction in the harness', () => {
  const database = usePostgres();
  const apps = useApps();
  const ask = (text, values = undefined) => askPostgres(database.server, text, values);
  beforeAll(() => ask('CREATE TABLE orders (id text)'));
  afterEach(() => ask('DELETE FROM orders'));

  async function start(options) {
    const builder = Test.createTestingModule({ imports: [ProtobunnyModule.forRoot(options)] });
    return apps.track(await createHarness(builder.setLogger(apps.logger)));
  }

  describe.each([
    ['an outbox', (url) => ({ url: 'amqp://127.0.0.1:1', outbox: { url } })],
    ['PostgreSQL as the broker', (url) => ({ url })],
  ])('with %s', (_, optionsFor) => {
    it('sends at the commit, so that the handler finds the row, and nothing after a rollback', async () => {
      const { bunny, settled, published } = await start(optionsFor(database.server.url));
      const found = [];
      await bunny.subscribe(Order, async ({ id }) =>
        found.push(...(await ask('SELECT id FROM orders WHERE id = $1', [id]))),
      );
      const [kept, undone] = [await database.begin(), await database.begin()];
      for (const [id, transaction] of Object.entries({ kept, undone })) {
        await transaction.query('INSERT INTO orders VALUES ($1)', [id]);
        await bunny.publish(new Order({ id }), { transaction });
      }
      await settled(PATIENT);
      expect(published()).toEqual([]);

      await Promise.all([undone.query('ROLLBACK'), kept.query('COMMIT')]);
      await settled(PATIENT);
      expect([found, published()]).toEqual([[{ id: 'kept' }], [new Order({ id: 'kept' })]]);
    });

    it('settles a chain of handlers that claim, publish and roll back', async () => {
      const { bunny, publish, settled, published, results, failures } = await start(optionsFor(database.server.url));
      const bill = async (task, ctx) => {
        const transaction = await database.begin();
        if (await bunny.claim(ctx, { transaction })) {
          await bunny.publish(new Order({ id: task.id }), { transaction });
        }
        await transaction.query(ctx.attempt < 3 ? 'ROLLBACK' : 'COMMIT');
        if (ctx.attempt < 3) throw new Error('rolled back');
      };
      await bunny.subscribe(Pack, bill, { retry: { attempts: 3, delay: 3_600_000 } });
      await bunny.subscribe(Order, (order) =>
        database.commit((transaction) => bunny.publishResult(order.makeResult(), { transaction })),
      );
      for (const id of ids(2)) {
        await publish(new Pack({ id }), { messageId: 'the same in each test' });
        await settled(PATIENT);
      }
      expect([published(Order), results(Order).length, failures()]).toEqual([[new Order({ id: '00000' })], 1, []]);
    });
  });

  it('takes nothing from the outbox of a running app', async () => {
    const outbox = { url: database.server.url };
    const { app, bunny } = await apps.start({ outbox });
    const transaction = await database.begin();
    await bunny.publish(new Pack(), { transaction });
    await app.close();
    await transaction.query('COMMIT');

    const harness = await start({ outbox, prefix: apps.prefix });
    await database.commit((transaction) => harness.bunny.publish(new Order(), { transaction }));
    await harness.settled(PATIENT);
    expect([harness.published(), await ask('SELECT topic FROM protobunny.messages')]).toEqual([
      [new Order()],
      [{ topic: `${apps.prefix}.shop.tasks.Pack` }],
    ]);
  });

  it('is refused outside a transaction, and where no database is configured', async () => {
    const { bunny } = await start({ url: database.server.url });
    await expect(bunny.publish(new Pack(), { transaction: await database.connect() })).rejects.toThrow('is not open');
    const publishing = (await start({})).bunny.publish(new Pack(), { transaction: await database.begin() });
    await expect(publishing).rejects.toThrow("Set outbox: { url } to the test's database");
  });
});
