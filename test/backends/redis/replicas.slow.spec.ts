import { doctor } from '../../cli/run-cli.js';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, useApps } from '../../support/app.js';
import { askRedis } from '../../support/brokers/fill.js';
import { BOOT_TIMEOUT, describeBroker } from '../../support/brokers/index.js';
import { primaryOf, QUICK_SYNC, startReplicated, startSentinels } from '../../support/brokers/redis-replicas.js';
import { startProxy } from '../../support/proxy.js';
import { until } from '../../support/until.js';

describeBroker('redis', 'Redis with a replica', () => {
  let nodes, others;
  const apps = useApps(() => ({}));

  beforeEach(async () => ([nodes, others] = [await startReplicated(1, { config: [QUICK_SYNC] }), []]), BOOT_TIMEOUT);
  afterEach(async () => {
    await apps.closeAll();
    await Promise.all([...nodes, ...others].map((node) => node.dispose()));
  });

  it('loses no broadcast when the primary becomes a replica and the address moves', async () => {
    const address = await startProxy();
    others.push({ dispose: () => address.close() });
    const { bunny } = await apps.start({ url: address.urlFor(nodes[0].url) });
    await askRedis(nodes[1], 'REPLICAOF', 'NO', 'ONE');
    const seen = await collect((await apps.start({ url: nodes[1].url })).bunny, Order);
    address.urlFor(nodes[1].url);
    await askRedis(nodes[0], 'REPLICAOF', '127.0.0.1', nodes[1].port);

    await bunny.publish(new Order({ id: 'a' }));
    await until(() => seen.length > 0);
    expect(seen).toEqual(['a']);
  });

  it('confirms a publish only once a replica has it, and says why it waits', async () => {
    const { bunny } = await apps.start({ url: nodes[0].url, redis: { waitForReplicas: 1 } });
    await nodes[1].kill();
    let isConfirmed = false;
    const sent = bunny.publish(new Pack({ id: 'a' })).then(() => (isConfirmed = true));
    await until(() => apps.logger.lines.warn.some((line) => line.includes('redis.waitForReplicas is 1')));
    expect(isConfirmed).toBe(false);

    await nodes[1].start();
    await sent;
    expect(await askRedis(nodes[1], 'XLEN', `protobunny:${apps.prefix}:shop:tasks:Pack`)).toBe(1);
  });

  it('is examined by the doctor through Sentinels, who misses a replica that is gone', async () => {
    const { sentinels, options } = await startSentinels(nodes, 1);
    others.push(...sentinels);
    const replicas = async () =>
      (await doctor(options.urls.join(), '--sentinel', options.redis.sentinel)).about('replicas');
    expect(await replicas()).toMatchObject([{ level: 'ok', text: expect.stringContaining('1 connected') }]);

    await nodes[1].kill();
    await until(async () => (await askRedis(nodes[0], 'INFO', 'replication')).includes('connected_slaves:0'));
    expect(await replicas()).toMatchObject([{ level: 'warning' }]);
  });

  it('is found through Sentinels, by option or by driverOptions, and followed through a failover', async () => {
    const { sentinels, options, failOver } = await startSentinels(nodes, 1);
    others.push(...sentinels);
    await expect(apps.start({ urls: options.urls })).rejects.toThrow('Set redis.sentinel');
    await expect(apps.start({ ...options, redis: { sentinel: 'other' } })).rejects.toThrow('Correct redis.sentinel');
    await expect(apps.start({ url: `${sentinels[0].url}/2` })).rejects.toThrow('Set redis.sentinel');
    await expect(apps.start({ url: nodes[0].url, redis: options.redis })).rejects.toThrow('This is no Sentinel');
    const driverOptions = { name: options.redis.sentinel, sentinels: [{ host: '127.0.0.1', port: sentinels[0].port }] };
    const worker = await apps.start({ url: sentinels[0].url, driverOptions });
    const seen = await collect(worker.bunny, Pack);
    const { bunny } = await apps.start(options);

    await failOver();
    expect(await primaryOf(nodes)).toBe(nodes[1]);
    await bunny.publish(new Pack({ id: 'a' }));
    await until(() => seen.includes('a'));
  }, 120_000);
});
