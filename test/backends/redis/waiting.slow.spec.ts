import { setTimeout as sleep } from 'node:timers/promises';
import { doctor } from '../../cli/run-cli.js';
import { Order, Blank } from '../../fixtures/generated/shop/index.js';
import { Pack, Ship } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, gate, useApps } from '../../support/app.js';
import { askRedis } from '../../support/brokers/fill.js';
import { describeBroker } from '../../support/brokers/index.js';
import {
  primaryOf,
  QUICK_SYNC,
  startReplicaOf,
  startReplicated,
  startSentinels,
} from '../../support/brokers/redis-replicas.js';
import { startProxy } from '../../support/proxy.js';
import { until } from '../../support/until.js';

const NO_INFO = ['~protobunny*', '&*', '+@all', '-@dangerous'];

describeBroker('redis', 'waiting for replicas, at the default options', () => {
  let nodes, others;
  const apps = useApps(() => ({ url: nodes[0].url }));
  const keyOf = (name) => `protobunny:${apps.prefix}:shop:${name}`;
  const hasWarned = (text) => apps.logger.lines.warn.some((line) => line.includes(text));
  const waits = async () => +(await askRedis(nodes[0], 'INFO', 'commandstats')).match(/cmdstat_wait:calls=(\d+)/)[1];
  const start = async (replicas, options = {}) =>
    (nodes = await startReplicated(replicas, { config: [QUICK_SYNC], ...options }));

  beforeEach(() => void ([nodes, others] = [[], []]));
  afterEach(async () => {
    await apps.closeAll();
    await Promise.all([...nodes, ...others].map((node) => node.dispose()));
  });

  async function tasksOn(node) {
    const entries = await askRedis(node, 'XRANGE', keyOf('tasks:Pack'), '-', '+');
    return new Set(entries.map(([, [, body]]) => Pack.fromBinary(Buffer.from(body)).id));
  }

  /** Resolves to the names of those that were confirmed before the app had given up on the silent replica. */
  async function confirmedWithout(replica, sends) {
    replica.freeze();
    const early = [];
    const sent = Object.entries(sends).map(([name, send]) =>
      send().then(() => hasWarned('lost a replica') || early.push(name)),
    );
    await Promise.all(sent);
    return early;
  }

  it('holds all that is stored, and no plain broadcast or reply, and goes on without a replica that is gone', async () => {
    await start(1);
    const { bunny } = await apps.start();
    await collect(bunny, Order, { group: 'billing' });
    await bunny.subscribe(Blank, () => 'an answer');

    const early = await confirmedWithout(nodes[1], {
      task: () => bunny.publish(new Pack()),
      delay: () => bunny.publish(new Pack(), { delay: 60_000 }),
      grouped: () => bunny.publish(new Order()),
      store: () => bunny.getQueue(Pack).pause(),
      newGroup: () => collect(bunny, Order, { group: 'mail' }),
      plain: () => bunny.publish(new Blank()),
      request: () => bunny.request(new Blank()),
    });
    expect(early.sort()).toEqual(['plain', 'request']);
  });

  it('keeps a failed task until a replica has its retry, or its dead letter', async () => {
    await start(1);
    const { bunny } = await apps.start();
    const held = async (name) => (await askRedis(nodes[0], 'XPENDING', keyOf(`tasks:${name}`), 'shared_group'))[0];
    const frozen = gate();
    const fail = () => frozen.opened.then(() => Promise.reject(new Error('no box')));
    await bunny.subscribe(Pack, fail, { retry: { attempts: 2, delay: 60_000 } });
    await bunny.subscribe(Ship, fail);
    await Promise.all([bunny.publish(new Pack()), bunny.publish(new Ship())]);
    await until(async () => (await held('Pack')) + (await held('Ship')) === 2);

    const early = confirmedWithout(nodes[1], {
      retry: () => until(async () => (await held('Pack')) === 0),
      deadLetter: () => until(async () => (await held('Ship')) === 0),
    });
    frozen.open();
    expect(await early).toEqual([]);
  });

  it('takes no wait that has overtaken a write for its confirmation', async () => {
    await start(1);
    const proxy = await startProxy(nodes[0].url);
    others.push({ dispose: () => proxy.close() });
    const { bunny } = await apps.start({ url: proxy.urlFor(nodes[0].url) });
    await bunny.publish(new Pack({ id: 'first' }));
    const before = await waits();

    const release = proxy.holdBackFrom('overtaken');
    const sent = bunny.publish(new Pack({ id: 'overtaken' })).then(() => hasWarned('lost a replica'));
    await until(async () => (await waits()) !== before && /blocked_clients:0/.test(await askRedis(nodes[0], 'INFO')));
    nodes[1].freeze();
    release();

    expect(await sent).toBe(true);
  });

  it('does not wait with waitForReplicas: 0', async () => {
    await start(1);
    const { bunny } = await apps.start({ redis: { waitForReplicas: 0 } });

    expect(await confirmedWithout(nodes[1], { task: () => bunny.publish(new Pack()) })).toEqual(['task']);
  });

  it('waits on a full Redis too', async () => {
    await start(1);
    const { bunny } = await apps.start();
    await bunny.getQueue(Pack).pause();
    await askRedis(nodes[0], 'CONFIG', 'SET', 'maxmemory', '1');

    expect(await confirmedWithout(nodes[1], { resume: () => bunny.getQueue(Pack).resume() })).toEqual([]);
  });

  it('lets no write that a full Redis has refused hold up the other calls', async () => {
    await start(1);
    const { bunny } = await apps.start({ redis: { waitForReplicas: 1 } });
    await bunny.publish(new Pack());
    const before = await waits();
    await askRedis(nodes[0], 'CONFIG', 'SET', 'maxmemory', '1');

    await expect(bunny.publish(new Pack())).rejects.toThrow();
    await until(async () => (await waits()) > before);
    await bunny.getQueue(Pack).getStats();
    await bunny.getQueue(Pack).getStats();
    expect(await waits()).toBe(before + 1);
  });

  it.each([
    ['by INFO', [...NO_INFO, '+info'], []],
    ['without INFO', NO_INFO, ['redis-persistence', 'redis-eviction']],
  ])('finds a replica that joins later, %s', async (_, rights, acceptRisks) => {
    await start(0);
    await askRedis(nodes[0], 'ACL', 'SETUSER', 'app', 'on', '>secret', ...rights);
    const { bunny } = await apps.start({ url: nodes[0].url.replace('//', '//app:secret@'), acceptRisks, lease: 6_000 });
    await bunny.publish(new Pack());
    nodes.push(await startReplicaOf(nodes[0]));
    await primaryOf(nodes);
    await until(() => bunny.publish(new Pack()).then(() => askRedis(nodes[0], 'EXISTS', 'protobunny-wait')));

    expect(await confirmedWithout(nodes[1], { task: () => bunny.publish(new Pack()) })).toEqual([]);
  });

  it('waits again once Redis has stopped refusing the check of its socket', async () => {
    await start(1);
    const { bunny } = await apps.start({ lease: 600_000 });
    await askRedis(nodes[0], 'ACL', 'SETUSER', 'default', '-publish');
    await expect(bunny.publish(new Pack())).rejects.toThrow();
    await askRedis(nodes[0], 'ACL', 'SETUSER', 'default', '+publish');

    await expect(bunny.publish(new Pack())).resolves.toBeUndefined();
  });

  it('names the right to WAIT where it is missing', async () => {
    await start(1);
    await askRedis(nodes[0], 'ACL', 'SETUSER', 'default', '-wait');

    await expect((await apps.start()).bunny.publish(new Pack())).rejects.toThrow('Grant the user +wait');
  });

  it('takes a replica for an append-only file, but only while there is one that it waits for', async () => {
    await start(1, { stock: true });
    const [{ bunny }, hasty] = [await apps.start(), await apps.start({ redis: { waitForReplicas: 0 } })];
    await bunny.publish(new Pack());
    await expect(hasty.bunny.publish(new Pack())).rejects.toThrow('redis-persistence');
    expect(await doctor(nodes[0].url)).toMatchObject({ code: 0, warnings: expect.arrayContaining(['persistence']) });

    await nodes[1].kill();
    await expect(bunny.publish(new Pack())).rejects.toThrow('redis-persistence');
    await nodes[1].start();
    await until(() =>
      bunny.publish(new Pack({ id: 'again' })).then(
        () => true,
        () => sleep(100),
      ),
    );
    expect(await tasksOn(nodes[1])).toContain('again');
  });

  it('follows an address that has moved, though the old primary goes on taking writes', async () => {
    await start(1);
    const address = await startProxy();
    others.push({ dispose: () => address.close() });
    const url = address.urlFor(nodes[0].url);
    const running = await apps.start({ url });
    await running.bunny.publish(new Pack({ id: 'before' }));
    await askRedis(nodes[1], 'REPLICAOF', 'NO', 'ONE');
    await until(async () => (await askRedis(nodes[0], 'ROLE'))[2].length === 0);
    const started = await apps.start({ url });
    address.urlFor(nodes[1].url);

    await Promise.all([running.bunny.publish(new Pack({ id: 'a' })), started.bunny.publish(new Pack({ id: 'b' }))]);
    expect([...(await tasksOn(nodes[1]))].sort()).toEqual(['a', 'b', 'before']);
  });

  it.each([1, 2])(
    'loses nothing in a planned failover with %i replicas, nor does an app that starts in the middle of it',
    async (replicas) => {
      await start(replicas);
      const { sentinels, options, failOver } = await startSentinels(nodes, 1);
      others.push(...sentinels);
      const [sent, timers] = [[], []];
      async function startPublishing() {
        const { bunny } = await apps.start({ url: undefined, ...options });
        const publish = (id = String(sent.length)) => sent.push(bunny.publish(new Pack({ id })).then(() => id));
        timers.push(setInterval(publish, 20));
      }
      const isPromoted = async (node) => (await askRedis(node, 'ROLE').catch(() => []))[0] === 'master';
      const promotion = async () => (await Promise.all(nodes.slice(1).map(isPromoted))).includes(true);
      try {
        await startPublishing();
        await Promise.all([failOver(), until(promotion).then(startPublishing)]);
      } finally {
        timers.forEach(clearInterval);
      }

      const [confirmed, kept] = [await Promise.all(sent), await tasksOn(await primaryOf(nodes))];
      expect(confirmed.filter((id) => !kept.has(id))).toEqual([]);
    },
    120_000,
  );

  it('goes on alone once its only replica has taken over from a dead primary', async () => {
    await start(1);
    const { sentinels, options } = await startSentinels(nodes, 1, { 'down-after-milliseconds': 2_000 });
    others.push(...sentinels);
    const { bunny } = await apps.start({ url: undefined, ...options, publishTimeout: 60_000 });
    await bunny.publish(new Pack({ id: 'before' }));
    await nodes[0].kill();

    await bunny.publish(new Pack({ id: 'after' }));
    expect([...(await tasksOn(nodes[1]))]).toEqual(['before', 'after']);
  }, 120_000);
});
