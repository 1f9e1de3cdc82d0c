import { setTimeout as sleep } from 'node:timers/promises';
import { doctor } from '../cli/run-cli.js';
import { Pack, Ship } from '../fixtures/generated/shop/tasks/index.js';
import { collect, useApps } from '../support/app.js';
import { BOOT_TIMEOUT, describeBroker } from '../support/brokers/index.js';
import { startRabbitmqCluster } from '../support/brokers/rabbitmq-cluster.js';
import { uniquePrefix, until } from '../support/until.js';

/** The next quorum queue has a leader and takes messages for 1.5 s before the broker finishes creating it. */
const DRAG_OUT_NEXT_DECLARATION = `
  List = fun() -> [Q || Q <- rabbit_amqqueue:list(), amqqueue:is_quorum(Q)] end,
  Old = [amqqueue:get_name(Q) || Q <- List()],
  Next = fun Next() ->
    timer:sleep(20),
    case [Q || Q <- List(), not lists:member(amqqueue:get_name(Q), Old)] of [] -> Next(); [New | _] -> New end
  end,
  sys:suspend(ra_server_sup_sup),
  spawn(fun() ->
    Server = amqqueue:get_pid(Next()),
    timer:sleep(100),
    catch ra:trigger_election(Server),
    timer:sleep(1500),
    sys:resume(ra_server_sup_sup)
  end).`;

describeBroker('rabbitmq', 'a RabbitMQ cluster', () => {
  let nodes;
  const apps = useApps(() => ({ urls: nodes.map(({ url }) => url) }));

  beforeAll(async () => (nodes = await startRabbitmqCluster()), BOOT_TIMEOUT);
  afterAll(() => Promise.all(nodes.map((node) => node.dispose())));

  it.each([
    ['a delay queue', 2_000, Pack],
    ['a due queue', 300, Ship],
  ])(
    'delivers the delayed tasks of an app that meets %s while another is creating it',
    async (_, delay, Earlier) => {
      const [first, second] = [await apps.start({ urls: [nodes[0].url] }), await apps.start({ urls: [nodes[1].url] })];
      const seen = await collect(first.bunny, Pack);
      // This declares all that the delay needs, but for one queue.
      for (const { bunny } of [first, second]) await bunny.publish(new Earlier({ id: 'early' }), { delay: 1_000 });

      await nodes[2].control('eval', DRAG_OUT_NEXT_DECLARATION);
      await Promise.all([
        first.bunny.publish(new Pack({ id: 'a' }), { delay }),
        sleep(300).then(() => second.bunny.publish(new Pack({ id: 'b' }), { delay })),
      ]);
      await first.bunny.publish(new Pack({ id: 'c' }), { delay });

      const arrived = () => [...new Set(seen)].filter((id) => id !== 'early').sort();
      await until(() => arrived().length === 3);
      expect(arrived()).toEqual(['a', 'b', 'c']);
    },
    120_000,
  );

  it('serves new apps without the node that the first one used, and does not count a queue that lives there', async () => {
    const first = await apps.start();
    await first.bunny.publish(new Pack({ id: 'a' }));
    await first.app.close();
    await nodes[0].stop();

    const { bunny } = await apps.start();
    await expect(bunny.getQueue(Pack).getMessageCount()).rejects.toThrow('Start its node, or use quorum queues');
    const { code, about } = await doctor(nodes.map(({ url }) => url).join(), '--prefix', apps.prefix);
    expect([code, about('connection'), about('workers')]).toMatchObject([
      1,
      [{ level: 'ok' }],
      [{ level: 'problem', fix: 'Start its node, or use quorum queues.' }],
    ]);
    const other = await apps.start({ prefix: uniquePrefix() });
    await other.bunny.subscribe(Pack, ({ id }) => id);
    expect((await other.bunny.request(new Pack({ id: 'b' }))).returnValue).toBe('b');
  }, 120_000);
});
