import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { doctor } from '../../cli/run-cli.js';
import { collect, useApps } from '../../support/app.js';
import { describeBroker } from '../../support/brokers/index.js';
import { startPgBouncer, whyNoPgBouncer } from '../../support/brokers/pgbouncer.js';
import { askPostgres } from '../../support/brokers/postgres.js';
import { until } from '../../support/until.js';
import { usePostgres } from '../../support/postgres.js';

describeBroker('postgres', 'PostgreSQL with synchronous_commit off', () => {
  // The longest delay there is, so that a commit which does not wait is still in memory at the crash.
  const database = usePostgres({ config: ['synchronous_commit = off', 'wal_writer_delay = 10s'] });
  const apps = useApps(() => ({ url: database.server.url }));
  const count = async (table) =>
    Number((await askPostgres(database.server, `SELECT count(*) FROM protobunny.${table}`))[0].count);

  /** A durable write also saves all earlier ones, so each kind needs a crash of its own. */
  async function changeAfterCrash(table, write) {
    await askPostgres(database.server, 'CHECKPOINT');
    const before = await count(table);
    await write();
    await database.server.kill();
    await database.server.start();
    return (await count(table)) - before;
  }

  it.each([
    ['a task', 'messages', (bunny) => bunny.publish(new Pack())],
    ['a group', 'routes WHERE session IS NULL', (bunny) => bunny.subscribe(Order, () => undefined, { group: 'g' })],
    ['a pause', 'store', (bunny) => bunny.getQueue(Pack).pause()],
    [
      'a transaction',
      'messages',
      (bunny) => database.commit((transaction) => bunny.publish(new Pack(), { transaction })),
    ],
  ])('keeps %s through a crash', async (_, table, write) => {
    const { bunny } = await apps.start();
    expect(await changeAfterCrash(table, () => write(bunny))).toBe(1);
  });

  it('keeps a purge through a crash', async () => {
    const { bunny } = await apps.start();
    await bunny.publish(new Pack());
    expect(await changeAfterCrash('messages', () => bunny.getQueue(Pack).purge())).toBe(-1);
  });

  it('keeps the work of a claim, whose message another broker is about to forget', async () => {
    const { bunny } = await apps.start({ url: undefined, backend: 'memory', outbox: { url: database.server.url } });
    const contexts = await collect(bunny, Pack, undefined, (_, ctx) => ctx);
    await bunny.publishMany([new Pack(), new Pack()]);
    await until(() => contexts.length === 2);
    const claim = (ctx) => database.commit((transaction) => bunny.claim(ctx, { transaction }));
    await claim(contexts[0]);
    expect(await changeAfterCrash('inbox', () => claim(contexts[1]))).toBe(1);
  });

  const behindPooler = () =>
    it("keeps a task through a crash, and leaves the setting of the pooler's other clients alone", async () => {
      const pooler = await startPgBouncer(database.server);
      try {
        const { app, bunny } = await apps.start({ url: pooler.url });
        await bunny.publish(new Pack());
        for (let turn = 0; turn < 6; turn++) {
          expect(await askPostgres(pooler, 'SHOW synchronous_commit')).toEqual([{ synchronous_commit: 'off' }]);
        }
        expect(await changeAfterCrash('messages', () => bunny.publish(new Pack()))).toBe(1);
        await app.close();
      } finally {
        await pooler.dispose();
      }
    });
  describeBroker('postgres', 'behind PgBouncer', behindPooler, whyNoPgBouncer());

  it('refuses all but plain broadcasts while a table is unlogged, as doctor does', async () => {
    const options = { postgres: { schema: 'Fast' } };
    await (await apps.start(options)).app.close();
    await askPostgres(database.server, 'ALTER TABLE "Fast".messages SET UNLOGGED');
    const fix = 'ALTER TABLE "Fast".messages SET LOGGED';
    const { bunny } = await apps.start(options);
    const calls = [
      () => bunny.publish(new Pack()),
      () => bunny.publish(new Pack(), { delay: 1 }),
      () => bunny.subscribe(Order, () => undefined, { group: 'g' }),
      () => bunny.getQueue(Pack).pause(),
      () => database.commit((transaction) => bunny.publish(new Order(), { transaction })),
    ];
    for (const call of calls) await expect(call()).rejects.toThrow(fix);
    const heard = await collect(bunny, Order);
    await bunny.publish(new Order({ id: 'a' }));
    expect(await until(() => heard[0])).toBe('a');
    expect((await doctor(database.server.url, '--schema', 'Fast')).about('persistence')).toMatchObject([
      { level: 'problem', fix: expect.stringContaining(fix) },
    ]);

    await askPostgres(database.server, fix);
    await (await apps.start(options)).bunny.publish(new Pack());
  });
});
