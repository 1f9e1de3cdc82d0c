import { ConfigurationError } from 'nestjs-protobunny';
import { Order } from '../fixtures/generated/shop/index.js';
import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../support/app.js';
import { describeBackends, NETWORKED } from '../support/brokers/index.js';
import { startProxy } from '../support/proxy.js';
import { withRawConnection } from '../support/raw-connection.js';
import { until } from '../support/until.js';

const UUID = /^[\da-f]{8}-[\da-f]{4}-4[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/;
const idOf = (_, { messageId }) => messageId;

describeBackends('a message id', (target) => {
  const apps = useApps(target.options);

  it('is a UUID of its own for each broadcast, and the same for every subscriber', async () => {
    const { bunny } = await apps.start();
    const [plain, group] = [await collect(bunny, Order, {}, idOf), await collect(bunny, Order, { group: 'g' }, idOf)];
    await bunny.publishMany(ids(1500).map(() => new Order()));
    await until(() => plain.length === 1500 && group.length === 1500);
    expect(new Set(plain).size).toBe(1500);
    expect(plain.filter((id) => !UUID.test(id))).toEqual([]);
    expect(group.sort()).toEqual(plain.sort());
  });

  it.each([Pack, Order])('of %p can be given, and stays text', async (Type) => {
    const { bunny } = await apps.start();
    const seen = await collect(bunny, Type, { concurrency: 1 }, idOf);
    const given = [
      'order-7',
      'a "b" é: c;Nats-Msg-Id',
      'é'.repeat(36),
      '"'.repeat(36),
      'x'.repeat(255),
      '_INBOX.abc',
      '=?a?',
    ];
    for (const messageId of given) await bunny.publish(new Type(), { messageId });
    await until(() => seen.length === given.length);
    expect(seen).toEqual(given);
  });

  it.each([Pack, Order])('is made for each %p that another sender gave an empty one', async (Type) => {
    const { bunny } = await apps.start();
    const seen = await collect(bunny, Type, {}, idOf);
    const topic = `${apps.prefix}.${Type.typeName}`;
    const packet = { body: new Type({ id: 'a' }).toBinary(), messageId: '' };
    await withRawConnection(apps.options(), async (connection) => {
      for (const _ of ids(2))
        await (Type === Pack ? connection.submit(topic, packet) : connection.publish(topic, packet));
    });
    await until(() => seen.length === 2);
    expect(new Set(['', ...seen]).size).toBe(3);
  });

  it('is refused where it is empty, too long, or would be shared by many', async () => {
    const { bunny } = await apps.start();
    for (const messageId of ['', 'x'.repeat(256), 'a\nb', 7]) {
      await expect(bunny.publish(new Order(), { messageId })).rejects.toThrow(/messageId must be text of 1 to 255/);
    }
    await expect(bunny.publishMany([new Order()], { messageId: 'a' })).rejects.toThrow(ConfigurationError);
  });
});

describeBackends(
  'a publish whose confirmation is lost',
  (target) => {
    const apps = useApps(target.options);
    let proxy;
    beforeEach(async () => (proxy = await startProxy()));
    afterEach(async () => {
      await apps.closeAll();
      await proxy.close();
    });

    it.each([
      ['task', (bunny, hear) => bunny.subscribe(Pack, hear), (bunny) => bunny.publish(new Pack())],
      [
        'broadcast',
        (bunny, hear) => bunny.subscribe(Order, hear, { group: 'g' }),
        (bunny) => bunny.publish(new Order()),
      ],
      [
        'result',
        (bunny, hear) => bunny.subscribeResults(Order, hear, { group: 'g' }),
        (bunny) => bunny.publishResult(new Order().makeResult()),
      ],
    ])('arrives twice with one id, as a %s', async (_, subscribe, publish) => {
      const seen = [];
      await subscribe((await apps.start()).bunny, (_, { messageId }) => void seen.push(messageId));
      const { bunny } = await apps.start({ url: proxy.urlFor(target.options().url) });
      // The first one has the route declared, which needs answers.
      await publish(bunny);
      await until(() => seen.length === 1);

      proxy.dropAnswers();
      const published = publish(bunny);
      await until(() => seen.length === 2);
      proxy.cut();
      await published;
      await until(() => seen.length === 3);
      expect([seen[1] === seen[0], seen[2]]).toEqual([false, seen[1]]);
    });
  },
  NETWORKED,
);
