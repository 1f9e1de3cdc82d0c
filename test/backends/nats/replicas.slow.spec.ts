import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import { doctor } from '../../cli/run-cli.js';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { BOOT_TIMEOUT, describeBroker, startBroker } from '../../support/brokers/index.js';
import { askLeader, isWhole, NO_PEERS, startNatsCluster } from '../../support/brokers/nats-cluster.js';
import { findClusterNats, NO_CLUSTER_NATS } from '../../support/brokers/newer.js';
import { freePort } from '../../support/brokers/processes.js';
import { until } from '../../support/until.js';

const binary = findClusterNats();
const ACCEPTING = { acceptRisks: ['nats-replicas'] };
const refusal = (text) => ({
  name: 'ConfigurationError',
  message: expect.stringMatching(new RegExp(`${text}.*acceptRisks: \\['nats-replicas'\\]`)),
});

describeBroker('nats', 'the replicas on a NATS cluster', onCluster, binary ? undefined : NO_CLUSTER_NATS);

function onCluster() {
  let nodes;
  const apps = useApps(() => ({ url: nodes[0].url, acceptRisks: [], publishTimeout: 60_000 }));
  const streams = async () => {
    const list = () => askLeader(nodes[0], 'STREAM.LIST').then((answer) => !answer.missing && (answer.streams ?? []));
    return (await until(list)).filter(({ config }) => config.name.startsWith('PROTOBUNNY'));
  };
  const replicas = async () =>
    Object.fromEntries((await streams()).map(({ config }) => [config.name.slice(11), config.num_replicas]));
  const allHave = (count) => async () => Object.values(await replicas()).every((each) => each === count);

  /** Asks again, since a node that is electing or catching up has its own findings for a moment. */
  const doctorSays = (pattern, ...flags) =>
    until(
      async () => {
        const findings = (await doctor(nodes[0].url, ...flags)).about('replicas');
        return pattern.test(findings.map(({ level, text }) => `${level} ${text}`).join('\n'));
      },
      `the doctor to say ${pattern}`,
      60_000,
    );

  /** Resolves to the code of the refusal, if any. */
  async function tryThreeReplicas() {
    const { error } = await askLeader(nodes[0], 'STREAM.CREATE.FITS', { name: 'FITS', num_replicas: 3 });
    if (!error) await askLeader(nodes[0], 'STREAM.DELETE.FITS');
    return error?.err_code;
  }

  /** Stops the third node. Resolves to whether three replicas still fit: newer versions count one that is down. */
  async function fitWithoutThirdNode() {
    await nodes[2].stop();
    if (!(await infoOf(nodes[0])).version.startsWith('2.10.')) return true;
    await until(async () => (await tryThreeReplicas()) === NO_PEERS);
    return false;
  }

  beforeAll(async () => (nodes = await startNatsCluster(binary)), BOOT_TIMEOUT);
  afterAll(() => Promise.all(nodes.map((node) => node.dispose())));
  beforeEach(async () => {
    await Promise.all(nodes.map((node) => node.start()));
    for (const name of (await askLeader(nodes[0], 'STREAM.NAMES')).streams ?? []) {
      await askLeader(nodes[0], `STREAM.DELETE.${name}`);
    }
    await until(async () => (await tryThreeReplicas()) === undefined, 'all nodes to be back', 60_000);
  }, 120_000);

  it('are refused while a node is missing, and added once it is there if the risk was accepted', async () => {
    const fit = await fitWithoutThirdNode();
    const { bunny } = await apps.start();
    if (fit) {
      await bunny.publish(new Pack({ id: 'a' }));
      return expect(await replicas()).toEqual({ TASKS: 3 });
    }
    const tooFew = refusal('does not keep three copies');
    await expect(bunny.publish(new Pack({ id: 'a' }))).rejects.toMatchObject(tooFew);
    await expect(bunny.publish(new Pack({ id: 'a' }), { delay: 10 })).rejects.toMatchObject(tooFew);
    await expect(collect(bunny, Order, { group: 'billing' })).rejects.toMatchObject(tooFew);
    await expect(bunny.getQueue(Pack).pause()).rejects.toMatchObject(tooFew);
    const heard = await collect(bunny, Order);
    await bunny.publish(new Order({ id: 'plain' }));
    await until(() => heard.length === 1);
    await doctorSays(/^problem .* does not keep three copies of a new stream/m);
    expect(await replicas()).toEqual({});

    await (await apps.start({ ...ACCEPTING, lease: 2_000 })).bunny.publish(new Pack({ id: 'accepted' }));
    expect(await replicas()).toMatchObject({ TASKS: 1 });
    await expect(bunny.publish(new Pack({ id: 'b' }))).rejects.toMatchObject(tooFew);
    await doctorSays(/^warning .*PROTOBUNNY_TASKS.* You accept this/m, '--accept-risks', 'nats-replicas');

    await nodes[2].start();
    await until(allHave(3), 'three replicas', 60_000);
    await bunny.publish(new Pack({ id: 'c' }));
    const seen = await collect(bunny, Pack);
    await until(() => seen.length >= 2);
    expect(seen).toEqual(['accepted', 'c']);
  }, 240_000);

  it('may be down, one at a time, once the streams have them', async () => {
    await collect((await apps.start()).bunny, Pack);
    await apps.closeAll();
    await nodes[2].stop();

    const { bunny } = await apps.start();
    const seen = await collect(bunny, Pack);
    await bunny.publish(new Pack({ id: 'a' }));
    await until(() => seen.includes('a'));
    await doctorSays(/^warning The replicas on node\d+ are down/m);
  }, 180_000);

  it('are added to existing streams, whose messages then outlive the node that had them', async () => {
    const single = await apps.start({ nats: { replicas: 1 } });
    await (await single.bunny.subscribe(Pack, () => undefined)).unsubscribe();
    await (await single.bunny.subscribe(Order, () => undefined, { group: 'billing' })).unsubscribe();
    await single.bunny.publishMany(ids(100).flatMap((id) => [new Pack({ id }), new Order({ id })]));
    await single.bunny.publish(new Pack({ id: 'delayed' }), { delay: 8_000 });
    await single.bunny.getQueue(Order, 'mail').pause();
    expect(await replicas()).toEqual({ TASKS: 1, QUEUES: 1, HELD: 1, GROUPS: 1, STATE: 1, STORE: 1 });
    await doctorSays(/^warning .* lack of replicas of PROTOBUNNY_TASKS/);
    const { cluster } = await askLeader(nodes[0], 'STREAM.INFO.PROTOBUNNY_TASKS');

    // The other app goes on publishing meanwhile.
    const sent = [...ids(100), 'delayed', 'first'];
    let isRaising = true;
    const publishing = (async () => {
      for (let id = 0; isRaising; id++) {
        await single.bunny.publishMany([new Pack({ id: `${id}` }), new Order({ id: `${id}` })]);
        sent.push(`${id}`);
        await sleep(10);
      }
    })();
    await (await apps.start()).bunny.publishMany([new Pack({ id: 'first' }), new Order({ id: 'first' })]);
    await until(async () => (await allHave(3)()) && isWhole(nodes[0]), 'three replicas', 60_000);
    const consumers = [`TASKS.protobunny_${apps.prefix}_shop_tasks_Pack`, `GROUPS.${apps.prefix}+shop+Order@billing`];
    const consumerInfo = (name) => askLeader(nodes[0], `CONSUMER.INFO.PROTOBUNNY_${name}`);
    for (const name of consumers) {
      await until(async () => (await consumerInfo(name)).cluster?.replicas?.length === 2, name, 60_000);
    }
    isRaising = false;
    await publishing;
    // The new replicas of NATS 2.15 lack what was broadcast meanwhile, so the backlog moves to the group's queue.
    const moved = async () => (await consumerInfo(consumers[1])).ack_floor.stream_seq;
    await until(async () => (await moved()) > 100, 'the backlog to move', 60_000);
    await doctorSays(/^ok Each stream has three replicas or more.$/);
    await apps.closeAll();

    const names = await Promise.all(nodes.map(async (node) => (await infoOf(node)).server_name));
    const lost = nodes[names.indexOf(cluster.leader)];
    await lost.kill();
    const { bunny } = await apps.start({ url: nodes.find((node) => node !== lost).url });
    const [tasks, orders] = [await collect(bunny, Pack), await collect(bunny, Order, { group: 'billing' })];
    const arrived = (id) => tasks.includes(id) && (id === 'delayed' || orders.includes(id));
    await until(() => sent.every(arrived), 'every message', 90_000);
    expect(await bunny.getQueue(Order, 'mail').isPaused()).toBe(true);
  }, 300_000);
}

describeBroker('nats', 'a cluster of the installed NATS', () => {
  const apps = useApps(() => ({ acceptRisks: [] }));
  let servers = [];
  afterAll(() => Promise.all(servers.map((server) => server.dispose())));

  it(
    'is refused if it runs 2.9, also through a leaf node, except for broadcasts',
    async () => {
      const port = await freePort();
      servers = await startNatsCluster(undefined, (index) => [
        'jetstream { store_dir: ".", domain: hub }',
        index === 0 && `leafnodes { listen: 127.0.0.1:${port} }`,
      ]);
      const [{ url }] = servers;
      const config = ['jetstream: false', `leafnodes { remotes: [{ url: "nats://127.0.0.1:${port}" }] }`];
      const leaf = await startBroker('nats', { config });
      servers.push(leaf);
      const isOld = (await infoOf({ url })).version.startsWith('2.9.');
      const expected = isOld ? refusal('can lose confirmed messages.*Upgrade to 2.10.23') : { passed: true };
      const outcomeOf = (call) =>
        call.then(
          () => ({ passed: true }),
          (error) => error,
        );

      for (const options of [{ url }, { url: leaf.url, nats: { domain: 'hub' } }]) {
        const { bunny } = await apps.start(options);
        await bunny.publish(new Order({ id: 'plain' }));
        expect(await outcomeOf(bunny.publish(new Pack({ id: 'a' })))).toMatchObject(expected);
        expect(await outcomeOf(collect(bunny, Order, { group: 'billing' }))).toMatchObject(expected);
      }
      expect((await doctor(url)).problems).toEqual(isOld ? ['replicas'] : []);
      const { bunny } = await apps.start({ url, ...ACCEPTING });
      const seen = await collect(bunny, Pack);
      await bunny.publish(new Pack({ id: 'accepted' }));
      await until(() => seen.includes('accepted'));
    },
    BOOT_TIMEOUT,
  );
});

async function infoOf({ url }) {
  const client = await connect({ servers: url });
  const { info } = client;
  await client.close();
  return info;
}
