import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack, Ship } from '../../fixtures/generated/shop/tasks/index.js';
import { useCli } from '../../cli/run-cli.js';
import { collect, ids, useApps } from '../../support/app.js';
import { askRedis } from '../../support/brokers/fill.js';
import { BOOT_TIMEOUT, describeBroker } from '../../support/brokers/index.js';
import { startRedisCluster } from '../../support/brokers/redis-cluster.js';
import { until } from '../../support/until.js';
import { listen, useFixture } from '../harness.js';

describeBroker('redis', 'a Redis Cluster', () => {
  let cluster;
  const apps = useApps(() => ({ url: cluster.url }));
  const cli = useCli({ options: () => ({ url: cluster.url }) }, apps);
  const t = useFixture(() => ({ backend: 'redis', url: cluster.nodes[0].url }));
  const tagOf = (name) => `{${apps.prefix}:${name}}`;

  beforeAll(async () => (cluster = await startRedisCluster()), BOOT_TIMEOUT);
  afterAll(() => cluster?.dispose());

  it('keeps the connection, and nothing of a logger that one primary has refused', async () => {
    const connection = await t.connect();
    const [, refusing, other] = cluster.nodes;
    await askRedis(refusing, 'ACL', 'SETUSER', 'default', '-psubscribe');
    try {
      await expect(listen(connection, t.topic('#'), true)).rejects.toThrow('psubscribe');
      await connection.ping();
      await until(async () => (await askRedis(other, 'PUBSUB', 'NUMPAT')) === 0);
    } finally {
      await askRedis(refusing, 'ACL', 'SETUSER', 'default', '+psubscribe');
    }

    const logger = await listen(connection, t.topic('#'), true);
    await t.submit(connection, 'x');
    expect(await logger.received(1)).toHaveLength(1);
    expect(t.losses).toEqual([]);
  });

  it('spreads types over its shards', async () => {
    for (const id of ids(12)) await (await apps.start({ prefix: `spread${id}` })).bunny.publish(new Pack({ id }));

    const counts = await Promise.all(
      cluster.nodes.map(async (node) => (await askRedis(node, 'KEYS', '*spread*')).length),
    );
    expect(counts.reduce((sum, count) => sum + count)).toBe(12);
    expect(counts).not.toContain(0);
  });

  it.each([
    ['tasks', Pack, 'shop:tasks:Pack', {}],
    ["a group's messages", Order, 'shop:Order', { group: 'billing' }],
  ])('keeps %s in order, and runs each once, while their slot moves', async (_, Type, name, options) => {
    const [worker, { bunny }] = [await apps.start(), await apps.start()];
    const seen = await collect(worker.bunny, Type, { ...options, concurrency: 1 });
    const [waiting, sent] = [ids(900), []];
    const send = (count) => sent.push(...waiting.splice(0, count).map((id) => bunny.publish(new Type({ id }))));
    for (const round of [1, 2, 3]) {
      send(100);
      await until(() => seen.length > (round - 1) * 300);
      await cluster.moveSlotOf(tagOf(name), () => send(100));
      send(100);
    }

    await Promise.all(sent);
    await until(() => seen.length >= 900);
    expect(seen).toEqual(ids(900));
    expect(apps.logger.lines.warn).toEqual([]);
  });

  it('keeps delayed tasks and dead letters through a move, and serves requests and the CLI after it', async () => {
    const { bunny } = await apps.start();
    const seen = [];
    await bunny.subscribe(Pack, ({ id }) => (id === 'doomed' ? Promise.reject(new Error('no box')) : seen.push(id)));
    const log = await cli.log('--json');
    await bunny.publish(new Pack({ id: 'doomed' }));
    await until(async () => (await bunny.getQueue(Pack).getDeadLetterCount()) === 1);
    await bunny.publish(new Pack({ id: 'delayed' }), { delay: 2_000 });
    await cluster.moveSlotOf(tagOf('shop:tasks:Pack'));

    await until(() => seen.includes('delayed'));
    expect((await bunny.request(new Pack({ id: 'asked' }))).returnValue).toBe(2);
    expect(await cli.run(['publish', 'Pack', '{"id": "typed"}'])).toMatchObject({ code: 0 });
    await until(() => log.stdout.includes('typed'));
    expect((await cli.run(['dead', 'list', 'Pack'])).stdout).toContain('no box');
  });

  it("runs one type's delays while another's slot is half moved", async () => {
    const { bunny } = await apps.start();
    const [moving, other] = [await collect(bunny, Pack), await collect(bunny, Ship)];
    await bunny.publish(new Pack({ id: 'due during the move' }), { delay: 500 });
    await cluster.moveSlotOf(tagOf('shop:tasks:Pack'), async () => {
      await bunny.publish(new Ship({ id: 'a' }), { delay: 1_500 });
      await until(() => other.length === 1);
    });

    await until(() => moving.length === 1);
    expect(apps.logger.lines.warn).toEqual([]);
  });

  it('is refused beside Python', async () => {
    await expect(apps.start({ pythonPackage: 'py' })).rejects.toThrow('cannot use a Redis Cluster');
  });
});

describeBroker('redis', 'an app with one URL of a Redis Cluster', () => {
  let cluster;
  // So long that the watchdog notices nothing during a test.
  const apps = useApps(() => ({ lease: 600_000, publishTimeout: 60_000 }));
  const cli = useCli({ options: () => ({ url: cluster.url }) }, apps);

  beforeEach(async () => {
    cluster = await startRedisCluster(1, ['cluster-node-timeout 3000', 'repl-diskless-sync-delay 0']);
  }, BOOT_TIMEOUT);
  afterEach(() => apps.closeAll().finally(() => cluster.dispose()));

  it("goes on when that node is its type's primary, and falls silent", async () => {
    const shard = () => cluster.shardOf(`{${apps.prefix}:shop:tasks:Pack}`);
    const { bunny } = await apps.start({ url: (await shard()).primary.url });
    const seen = await collect(bunny, Pack);
    await bunny.publish(new Pack({ id: 'before' }));
    await until(async () => (await shard()).replicas.length === 1, 'the replica to be fit to take over');
    (await shard()).primary.freeze();

    await bunny.publish(new Pack({ id: 'after' }));
    await until(() => seen.includes('after'));
  }, 120_000);

  it("confirms a task only once its shard's replica has it, or has been given up on", async () => {
    const shard = () => cluster.shardOf(`{${apps.prefix}:shop:tasks:Pack}`);
    const { bunny } = await apps.start({ url: (await shard()).primary.url });
    await bunny.publish(new Pack({ id: 'before' }));
    (await until(async () => (await shard()).replicas[0], 'the replica to be fit to take over')).freeze();

    await bunny.publish(new Pack({ id: 'after' }));
    expect(apps.logger.lines.warn).toContainEqual(expect.stringContaining('lost a replica'));
  }, 120_000);

  it('keeps dead letters and delays, and serves requests and the CLI, through a failover', async () => {
    const shard = () => cluster.shardOf(`{${apps.prefix}:shop:tasks:Pack}`);
    const { bunny } = await apps.start({ url: cluster.url });
    const seen = [];
    await bunny.subscribe(Pack, ({ id }) => {
      if (id === 'doomed' && !seen.includes('mended')) throw new Error('no box');
      seen.push(id);
      return id;
    });
    const log = await cli.log('--json');
    await bunny.publish(new Pack({ id: 'doomed' }));
    await until(async () => (await bunny.getQueue(Pack).getDeadLetterCount()) === 1);
    const replica = await until(async () => (await shard()).replicas[0], 'the replica to be fit to take over');
    const { primary } = await shard();
    await bunny.publish(new Pack({ id: 'delayed' }), { delay: 2_000 });
    await primary.kill();
    const asked = bunny.request(new Pack({ id: 'asked' }), { timeout: 90_000 });
    await until(() => seen.includes('delayed'), 'the delayed task', 90_000);
    await until(async () => (await askRedis(replica, 'ROLE'))[0] === 'master', 'the replica to take over');
    await primary.start();
    await cluster.whole();
    // The logger comes back after a pause of its own, and misses what is sent before that.
    await until(() => log.stderr.includes('Reconnected'));

    expect((await shard()).primary).not.toBe(primary);
    expect((await asked).returnValue).toBe('asked');
    expect((await cli.run(['dead', 'list', 'Pack'])).stdout).toContain('no box');
    expect(await cli.run(['publish', 'Pack', '{"id": "mended"}'])).toMatchObject({ code: 0 });
    await until(() => seen.includes('mended'));
    await until(() => log.stdout.includes('mended'));
    expect(await cli.run(['dead', 'replay', 'Pack'])).toMatchObject({ code: 0 });
    await until(() => seen.includes('doomed'));
  }, 180_000);

  it('shows a logger the tasks of a replica that was promoted by hand', async () => {
    const shard = () => cluster.shardOf(`{${apps.prefix}:shop:tasks:Pack}`);
    const { bunny } = await apps.start({ url: cluster.url, lease: 6_000 });
    const logged = [];
    await bunny.subscribeLogger((_, text) => void logged.push(text));
    const replica = await until(async () => (await shard()).replicas[0], 'the replica to be fit to take over');
    await askRedis(replica, 'CLUSTER', 'FAILOVER', 'TAKEOVER');
    await until(async () => (await shard()).primary === replica);
    await cluster.whole();

    await until(() => bunny.publish(new Pack({ id: 'after' })).then(() => logged.length > 0));
    expect(logged[0]).toContain('after');
  }, 120_000);

  it('goes on when that node is removed', async () => {
    const [others, removed] = [cluster.nodes.slice(0, -1), cluster.nodes.at(-1)];
    const listener = await apps.start({ url: removed.url });
    const seen = await collect(listener.bunny, Order);
    const id = await askRedis(removed, 'CLUSTER', 'MYID');
    await Promise.all(others.map((node) => askRedis(node, 'CLUSTER', 'FORGET', id)));
    await askRedis(removed, 'CLUSTER', 'RESET', 'SOFT');
    await until(() => apps.logger.lines.log.some((line) => line.startsWith('Reconnected')));

    await (await apps.start({ url: cluster.url })).bunny.publish(new Order({ id: 'a' }));
    await until(() => seen.includes('a'));
  });
});
