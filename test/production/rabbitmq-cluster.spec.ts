import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../support/app.js';
import { BOOT_TIMEOUT, describeBroker } from '../support/brokers/index.js';
import { startRabbitmqCluster } from '../support/brokers/rabbitmq-cluster.js';
import { uniquePrefix } from '../support/until.js';

describeBroker('rabbitmq', 'a RabbitMQ cluster', () => {
  let nodes;
  const apps = useApps(() => ({ urls: nodes.map(({ url }) => url) }));

  beforeAll(async () => (nodes = await startRabbitmqCluster()), BOOT_TIMEOUT);
  afterAll(() => Promise.all(nodes.map((node) => node.dispose())));

  it('serves new apps without the node that the first one used, and does not count a queue that lives there', async () => {
    const first = await apps.start();
    await first.bunny.publish(new Pack({ id: 'a' }));
    await first.app.close();
    await nodes[0].stop();

    const { bunny } = await apps.start();
    await expect(bunny.getQueue(Pack).getMessageCount()).rejects.toThrow('Start its node, or use quorum queues');
    const other = await apps.start({ prefix: uniquePrefix() });
    await other.bunny.subscribe(Pack, ({ id }) => id);
    expect((await other.bunny.request(new Pack({ id: 'b' }))).returnValue).toBe('b');
  }, 120_000);
});
