import { once } from 'node:events';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { BOOT_TIMEOUT, describeBroker } from '../../support/brokers/index.js';
import { askJetStream, askLeader, isWhole, startNatsCluster } from '../../support/brokers/nats-cluster.js';
import { findClusterNats, NO_CLUSTER_NATS } from '../../support/brokers/newer.js';
import { until } from '../../support/until.js';

const binary = findClusterNats();

describeBroker('nats', 'a NATS cluster', onCluster, binary ? undefined : NO_CLUSTER_NATS);

function onCluster() {
  let nodes;
  const apps = useApps(() => ({ url: nodes[0].url }));
  const replicasOf = async (stream) => (await askLeader(nodes[0], `STREAM.INFO.${stream}`)).config.num_replicas;
  const groupConsumer = (stream) => `PROTOBUNNY_${stream}.${apps.prefix}+shop+Order@billing`;

  beforeAll(async () => (nodes = await startNatsCluster(binary)), BOOT_TIMEOUT);
  afterAll(() => Promise.all(nodes.map((node) => node.dispose())));

  it('refuses more replicas than it has nodes', async () => {
    const five = await apps.start({ nats: { replicas: 5 } });
    await expect(five.bunny.publish(new Pack({ id: 'a' }))).rejects.toThrow('Start 5 JetStream nodes');
  });

  it('settles or returns what it holds before it leaves a node in lame duck mode', async () => {
    // Anything left behind would wait for this lease.
    const { bunny } = await apps.start({ lease: 600_000 });
    let runs = 0;
    await bunny.subscribe(Pack, (_, { signal }) =>
      ++runs > 1 ? undefined : once(signal, 'abort').then(() => signal.throwIfAborted()),
    );
    await bunny.publish(new Pack({ id: 'slow' }));
    await until(() => runs === 1);
    await nodes[0].end('SIGUSR2');
    await nodes[0].start();

    await until(() => runs === 2, 'the task to come back', 60_000);
    await until(() => isWhole(nodes[0]), 'the replicas to catch up', 60_000);
    expect(await bunny.getQueue(Pack).getDeadLetterCount()).toBe(0);
  }, 180_000);

  it("serves a group's worker on every node, whichever leads its queue", async () => {
    const { bunny } = await apps.start();
    for (const [index, { url }] of nodes.entries()) {
      const worker = await apps.start({ url });
      const seen = await collect(worker.bunny, Order, { group: 'billing' });
      const batch = ids(20).map((id) => `${index}-${id}`);
      await bunny.publishMany(batch.map((id) => new Order({ id })));
      await until(() => seen.length >= 20);
      await worker.app.close();
      expect(seen.sort()).toEqual(batch);
      const info = () => askLeader(nodes[0], `CONSUMER.INFO.${groupConsumer('QUEUES')}`);
      await until(async () => (await info()).num_ack_pending === 0, 'the acks to land');
    }
    expect(await bunny.getQueue(Order, 'billing').getDeadLetterCount()).toBe(0);
    expect([await replicasOf('PROTOBUNNY_GROUPS'), await replicasOf('PROTOBUNNY_QUEUES')]).toEqual([3, 3]);
  });

  it('rejects no publish, and goes on working, when leaders step down', async () => {
    const { bunny } = await apps.start();
    const seen = await collect(bunny, Order, { group: 'billing' });
    const leaders = ['GROUPS', 'QUEUES'].flatMap((stream) => [
      `STREAM.LEADER.STEPDOWN.PROTOBUNNY_${stream}`,
      `CONSUMER.LEADER.STEPDOWN.${groupConsumer(stream)}`,
    ]);
    for (const [index, operation] of leaders.entries()) {
      const batch = ids(20).map((id) => `${index}-${id}`);
      await until(async () => (await askJetStream(nodes[0], operation).catch(() => ({}))).success);
      await Promise.all(batch.map((id) => bunny.publish(new Order({ id }))));
      await until(() => batch.every((id) => seen.includes(id)), 'the batch', 60_000);
    }
    expect(new Set(seen).size).toBe(80);
  }, 180_000);
}
