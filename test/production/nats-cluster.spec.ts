import { once } from 'node:events';
import { connect } from '@nats-io/transport-node';
import { doctor } from '../cli/run-cli.js';
import { Order } from '../fixtures/generated/shop/index.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../support/app.js';
import { BOOT_TIMEOUT, describeBroker } from '../support/brokers/index.js';
import { askJetStream, askLeader, isWhole, startNatsCluster } from '../support/brokers/nats-cluster.js';
import { until } from '../support/until.js';

describeBroker('nats', 'a NATS cluster', () => {
  let nodes;
  const apps = useApps(() => ({ url: nodes[0].url }));
  const replicasOf = async (stream) => (await askLeader(nodes[0], `STREAM.INFO.${stream}`)).config.num_replicas;
  const warnings = () => apps.logger.lines.warn.filter((line) => !line.includes('NATS 2.9'));
  const groupConsumer = (stream) => `PROTOBUNNY_${stream}.${apps.prefix}+shop+Order@billing`;

  /** Asks again, since a node that is electing or catching up has its own findings for a moment. */
  const doctorSays = (pattern) =>
    until(
      async () => {
        const lines = (await doctor(nodes[0].url)).about('replicas').map(({ level, text }) => `${level} ${text}`);
        return pattern.test(lines.join('\n')) && lines.join('\n');
      },
      `the doctor to say ${pattern}`,
      60_000,
    );

  beforeAll(async () => (nodes = await startNatsCluster()), BOOT_TIMEOUT);
  afterAll(() => Promise.all(nodes.map((node) => node.dispose())));

  it('warns once of a stream with too few replicas, and refuses more than it has nodes', async () => {
    const five = await apps.start({ nats: { replicas: 5 } });
    await expect(five.bunny.publish(new Pack({ id: 'a' }))).rejects.toThrow('Start 5 JetStream nodes');
    await (await apps.start({ nats: { replicas: 1 } })).bunny.publish(new Pack({ id: 'a' }));

    const { bunny } = await apps.start();
    await bunny.publish(new Pack({ id: 'b' }));
    await bunny.publish(new Pack({ id: 'c' }));
    expect(warnings()).toEqual([expect.stringContaining('nats stream edit PROTOBUNNY_TASKS --replicas 3')]);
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

  it('warns that it can lose messages if it runs NATS 2.9', async () => {
    await collect((await apps.start()).bunny, Order, { group: 'billing' });
    const client = await connect({ servers: nodes[0].url });
    const isOld = client.info.version.startsWith('2.9.');
    await client.close();
    expect(apps.logger.lines.warn.some((line) => line.includes('Upgrade to 2.10'))).toBe(isOld);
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

  it('has the doctor name a stream that lacks replicas, until it has them', async () => {
    await doctorSays(/^warning .* lack of replicas of PROTOBUNNY_TASKS\./);
    await askLeader(nodes[0], 'STREAM.DELETE.PROTOBUNNY_TASKS');
    await (await apps.start()).bunny.publish(new Pack({ id: 'a' }));
    expect(await doctorSays(/^ok [^\n]*$/)).toBe('ok Each stream has three replicas or more.');
  }, 120_000);

  it('warns of a stream that it must create while a node is down, and the doctor of that node', async () => {
    await askLeader(nodes[0], 'STREAM.DELETE.PROTOBUNNY_TASKS');
    await nodes[2].stop();
    await (await apps.start({ publishTimeout: 60_000 })).bunny.publish(new Pack({ id: 'a' }));

    const isShort = (await until(() => replicasOf('PROTOBUNNY_TASKS').catch(() => 0))) < 3;
    expect(warnings()).toEqual(isShort ? [expect.stringContaining('has 1 of 3 replicas')] : []);
    await doctorSays(/^warning The replicas on node\d+ are down/m);
  }, 180_000);
});
