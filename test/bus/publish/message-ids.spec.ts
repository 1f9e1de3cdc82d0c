import { ConfigurationError } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { describeBackends, having, NETWORKED } from '../../support/brokers/index.js';
import { startProxy } from '../../support/proxy.js';
import { withRawConnection } from '../../support/raw-connection.js';
import { until } from '../../support/until.js';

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
      const send = () => (Type === Pack ? connection.submit(topic, packet) : connection.publish(topic, packet));
      await send();
      await send();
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
  'the id that is made for a task with an empty one',
  (target) => {
    const apps = useApps(target.options);
    const packet = { body: new Pack({ id: 'a' }).toBinary(), messageId: '' };

    it('stays through a retry, and names its dead letter', async () => {
      const { bunny } = await apps.start();
      const [queue, seen] = [bunny.getQueue(Pack), []];
      const fail = (_, { messageId }) => (seen.push(messageId), Promise.reject(new Error('boom')));
      await bunny.subscribe(Pack, fail, { retry: { attempts: 2, delay: 10 } });
      await withRawConnection(apps.options(), (raw) => raw.submit(`${apps.prefix}.${Pack.typeName}`, packet));
      await until(async () => (await queue.getDeadLetterCount()) === 1);
      const [{ id }] = await queue.getDeadLetters();
      expect([id === '', seen]).toEqual([false, [id, id]]);
    });
  },
  having('inspection'),
);

describeBackends(
  'a dead letter that was stored with an empty id',
  (target) => {
    const apps = useApps(target.options);

    it('has one id in every listing, and is picked by it', async () => {
      const { bunny } = await apps.start();
      const queue = bunny.getQueue(Pack);
      const [topic, body] = [`${apps.prefix}.${Pack.typeName}`, new Pack({ id: 'a' }).toBinary()];
      await withRawConnection(apps.options(), async (raw) => {
        for (const time of ids(3)) {
          const headers = { 'pb-reason': 'boom', 'pb-failed-at': time };
          await raw.enqueue({ topic, lane: 'dead' }, { body, headers, messageId: '' });
        }
      });
      const listed = async () => (await queue.getDeadLetters()).map(({ id }) => id);
      const [first, second, third] = await listed();
      expect(await queue.purgeDeadLetters([second])).toBe(1);
      expect(await listed()).toEqual([first, third]);
    });
  },
  having('inspection'),
);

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
