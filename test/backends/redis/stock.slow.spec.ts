import { OnMessage } from 'nestjs-protobunny';
import { Controller } from '@nestjs/common';
import { doctor, useCli } from '../../cli/run-cli.js';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { askRedis } from '../../support/brokers/fill.js';
import { BOOT_TIMEOUT, describeBroker, startBroker } from '../../support/brokers/index.js';
import { startRedisCluster } from '../../support/brokers/redis-cluster.js';
import { until } from '../../support/until.js';
import { RawRedis } from './raw.js';

/** An idle app looks at the server six times in a lease. */
const WATCHFUL = { lease: 6_000 };
const ACL = ['~protobunny*', '&*', '+@all', '-@dangerous'];

@Controller()
class Worker {
  @OnMessage(Pack)
  pack() {}
}

const refusal = (...risks) => ({
  name: 'ConfigurationError',
  message: expect.stringMatching(new RegExp(`docker run .* PROTOBUNNY_ACCEPT_RISKS=${risks.join()}$`)),
});
const outcomeOf = (promise) =>
  promise.then(
    () => 'confirmed',
    (error) => error,
  );
const set = (node, ...settings) => askRedis(node, 'CONFIG', 'SET', ...settings);

describeBroker('redis', 'a Redis with its stock configuration', () => {
  let broker, url;
  const apps = useApps(() => ({ url, acceptRisks: [] }));
  const cli = useCli({ options: () => ({ url }) }, apps);
  const raw = new RawRedis(() => broker);

  beforeEach(async () => ({ url } = broker = await startBroker('redis', { stock: true })), BOOT_TIMEOUT);
  afterEach(() => apps.closeAll().finally(() => broker.dispose()));

  async function evict() {
    await set(broker, 'appendonly', 'yes');
    await set(broker, 'maxmemory', '100mb');
    await set(broker, 'maxmemory-policy', 'allkeys-lru');
  }

  async function logInWith(...rights) {
    await set(broker, 'appendonly', 'yes');
    await askRedis(broker, 'ACL', 'SETUSER', 'app', 'on', '>secret', ...rights);
    url = broker.url.replace('//', '//app:secret@');
  }

  async function crash() {
    await broker.kill();
    await apps.closeAll();
    await broker.start();
    return (await apps.start()).bunny;
  }

  describe.each([
    ['as it is', () => undefined, ['redis-persistence'], 'CONFIG SET appendonly yes'],
    ['that evicts', evict, ['redis-eviction'], 'maxmemory-policy noeviction'],
    ['that will not tell', () => logInWith(...ACL), ['redis-persistence', 'redis-eviction'], '+info'],
  ])('%s', (_, prepare, risks, fix) => {
    beforeEach(prepare);

    it('is refused for all that is stored, by the app, the CLI and the doctor alike', async () => {
      await expect(apps.start({}, { controllers: [Worker] })).rejects.toThrow(fix);
      const { bunny } = await apps.start();
      const attempts = [
        bunny.publish(new Pack()),
        bunny.publish(new Pack(), { delay: 1_000 }),
        bunny.request(new Pack()),
        collect(bunny, Order, { group: 'billing' }),
        bunny.getQueue(Pack).pause(),
        bunny.publishOnce(new Order(), { key: 'a', window: 600_000 }),
      ];
      expect(await Promise.all(attempts.map(outcomeOf))).toMatchObject(attempts.map(() => refusal(...risks)));
      expect(await askRedis(broker, 'DBSIZE')).toBe(0);

      expect(await cli.run(['publish', 'Pack', '{}'])).toMatchObject({ code: 1, stderr: expect.stringContaining(fix) });
      expect(await doctor(url)).toMatchObject({ code: 1, problems: risks.map((risk) => risk.replace('redis-', '')) });
    });

    it('serves an app that only broadcasts, and one that accepts the risk', async () => {
      const { bunny: plain } = await apps.start();
      const { bunny } = await apps.start({ acceptRisks: risks });
      const seen = [
        await collect(plain, Order),
        await collect(bunny, Order, { group: 'billing' }),
        await collect(bunny, Pack),
      ];
      await Promise.all([plain.publish(new Order({ id: 'a' })), bunny.publish(new Pack({ id: 'a' }))]);

      await until(() => seen.every((list) => list.includes('a')));
      expect(apps.logger.lines.warn).toEqual([]);
      expect(await doctor(url, '--accept-risks', risks.join())).toMatchObject({ code: 0 });
    });
  });

  it('passes with the documented ACL, and with a policy that has no limit to evict at', async () => {
    await logInWith(...ACL, '+info');
    await set(broker, 'maxmemory-policy', 'allkeys-lru');
    const { bunny } = await apps.start();
    const seen = await collect(bunny, Pack);
    await bunny.publish(new Pack({ id: 'a' }));

    await until(() => seen.length > 0);
    expect(await doctor(url)).toMatchObject({ code: 0, warnings: ['eviction', 'replicas'] });
  });

  it('is followed while the app runs, as its settings are mended and broken', async () => {
    const { bunny } = await apps.start(WATCHFUL);
    const publish = () => outcomeOf(bunny.publish(new Pack()));
    expect(await publish()).toMatchObject(refusal('redis-persistence'));

    await evict();
    await until(async () => (await publish()).message?.endsWith('=redis-eviction'));
    await set(broker, 'maxmemory-policy', 'noeviction');
    await until(async () => (await publish()) === 'confirmed');
    await set(broker, 'appendonly', 'no');
    await until(async () => (await publish()).message?.endsWith('=redis-persistence'));
    expect(apps.logger.lines.warn).toEqual([]);
  });

  it('keeps its data through the mend that the error gives, and then loses nothing in a crash', async () => {
    const { bunny: careless } = await apps.start({ acceptRisks: ['redis-persistence'] });
    await careless.publish(new Pack({ id: 'earlier' }));
    // The first rewrite then takes a while, and the file is of no use until it ends.
    await set(broker, 'rdb-key-save-delay', '1500000');
    await set(broker, 'appendonly', 'yes');
    await set(broker, 'rdb-key-save-delay', '0');
    await askRedis(broker, 'CONFIG', 'REWRITE');

    const { bunny } = await apps.start();
    await (await bunny.subscribe(Order, () => undefined, { group: 'billing' })).unsubscribe();
    await Promise.all([
      bunny.publishMany(ids(1000).map((id) => new Pack({ id }))),
      bunny.publish(new Pack(), { delay: 600_000 }),
      bunny.publishOnce(new Order({ id: 'once' }), { key: 'a', window: 600_000 }),
    ]);
    const after = await crash();

    expect(await after.getQueue(Pack).getStats()).toMatchObject({ waiting: 1001, delayed: 1 });
    expect(await after.publishOnce(new Order(), { key: 'a', window: 600_000 })).toBe(false);
    const stored = await collect(after, Order, { group: 'billing' });
    await until(() => stored.includes('once'));
  });

  it('loses nothing when it crashes while it holds writes back for an fsync', async () => {
    await set(broker, 'appendonly', 'yes');
    await set(broker, 'auto-aof-rewrite-percentage', '0');
    await askRedis(broker, 'CONFIG', 'REWRITE');
    const { bunny } = await apps.start({ publishTimeout: 5_000 });
    const stop = new AbortController();
    const confirmed = [];
    async function publishInTurn() {
      for (let count = 0; !stop.signal.aborted; count++) {
        const id = String(count);
        if ((await outcomeOf(bunny.publish(new Pack({ id }), { signal: stop.signal }))) === 'confirmed')
          confirmed.push(id);
      }
    }
    const publishing = publishInTurn();
    await until(() => confirmed.length > 0);

    // Another client's writes give the fsync work. A disk in memory is never busy, so the rounds are limited.
    const ballast = Buffer.alloc(1 << 17);
    for (let round = 0, held = 0; round < 1_000 && held < 4; round++) {
      await raw.client.set('ballast', ballast);
      held = /aof_buffer_length:0/.test(await raw.client.info('persistence')) ? 0 : held + 1;
    }
    stop.abort();
    raw.client.disconnect();
    const after = await crash();
    await publishing;

    expect((await after.getQueue(Pack).getStats()).waiting).toBeGreaterThanOrEqual(confirmed.length);
  });
});

describeBroker('redis', 'a Redis Cluster', () => {
  let cluster;
  const apps = useApps(() => ({ url: cluster.url, ...WATCHFUL }));

  beforeAll(async () => (cluster = await startRedisCluster()), BOOT_TIMEOUT);
  afterAll(() => cluster?.dispose());

  it('is refused for a risk of any primary, which the error names', async () => {
    const [, second, third] = cluster.nodes;
    await set(second, 'appendonly', 'no');
    await set(third, 'maxmemory', '100mb', 'maxmemory-policy', 'volatile-lru');
    const { bunny } = await apps.start();

    const { message } = await outcomeOf(bunny.publish(new Pack()));
    expect(message).toContain(`:${second.port}: Redis has no append-only file`);
    expect(message).toContain(`:${third.port}: Redis has maxmemory-policy volatile-lru`);
    expect((await doctor(cluster.url)).problems.sort()).toEqual(['eviction', 'persistence']);

    await Promise.all([set(second, 'appendonly', 'yes'), set(third, 'maxmemory', '0')]);
    await until(async () => (await outcomeOf(bunny.publish(new Pack()))) === 'confirmed');
  });
});
