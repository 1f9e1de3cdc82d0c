import { inspect } from 'node:util';
import {
  BOOT_TIMEOUT,
  describeBroker,
  startBroker,
  type BrokerOptions,
  type TestBroker,
} from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { browseAll, consume, useFixture, hold, listen, numbered, packet } from '../harness.js';
import { GROUPS, rawClients, TASKS } from './raw-client.js';

function onOwnBroker(title: string, options: BrokerOptions, block: (t, broker: () => TestBroker) => void) {
  describeBroker('nats', `the NATS transport ${title}`, () => {
    let broker: TestBroker;
    beforeAll(async () => {
      broker = await startBroker('nats', options);
    }, BOOT_TIMEOUT);
    afterAll(() => broker?.dispose());
    block(
      useFixture(() => ({ backend: 'nats', url: broker.url, driverOptions: broker.driverOptions })),
      () => broker,
    );
  });
}

const fault = (text: RegExp) => ({ name: 'BrokerFault', message: expect.stringMatching(text) });

onOwnBroker(
  'with TLS and a password',
  { tls: true, password: 'p@ss/w:rd#1', config: ['max_payload: 8192'] },
  (t, broker) => {
    it('moves a task over TLS', async () => {
      const connection = await t.connect();
      await t.submit(connection, 'secret', 'end');

      expect(await (await consume(connection, t.tasks)).before('end')).toEqual(['secret']);
    });

    it('refuses a certificate that it was not told to trust', async () => {
      await expect(t.connect({ driverOptions: {} })).rejects.toMatchObject(fault(/driverOptions\.tls\.ca/));
    });

    it('reports a refused login without the password', async () => {
      const url = new URL(broker().url);
      url.password = 'hunter2';
      const error = await t.connect({ url: url.href }).catch((error) => error);

      expect(error).toMatchObject(fault(/refused the login of user "tester"/));
      expect(inspect(error, { depth: 5 })).not.toContain('hunter2');
    });

    it("tells the server's size limit, and survives a message over it", async () => {
      const connection = await t.connect();
      expect(connection.maxMessageSize).toBe(8192);
      await expect(t.submit(connection, 'x'.repeat(9000))).rejects.toThrow(/max_payload/);
      await expect(connection.publish(t.event, packet('x'.repeat(9000)))).rejects.toThrow(/max_payload/);

      await t.submit(connection, 'small');
      expect(t.losses).toEqual([]);
    });
  },
);

onOwnBroker('without JetStream', { config: ['jetstream: disabled'] }, (t, broker) => {
  it('still broadcasts', async () => {
    const connection = await t.connect({ pythonPackage: 'mylib.codegen' });
    const inbox = await listen(connection, t.topic('#'), true);
    for (const text of ['a', 'end']) await connection.publish(t.event, packet(text));

    expect(await inbox.before('end')).toEqual(['a']);
  });

  it('says what tasks, groups and delays need', async () => {
    const connection = await t.connect();
    const calls = [
      () => t.submit(connection, 'x'),
      () => consume(connection, t.tasks),
      () => consume(connection, t.group('billing')),
      () => connection.delays.enqueue(t.tasks, packet('x'), 10),
      () => connection.inspection.stats(t.tasks),
    ];
    for (const call of calls) await expect(call()).rejects.toMatchObject(fault(/--jetstream/));
  });

  it('never falls back from a tls:// URL to plain text', async () => {
    await expect(t.connect({ url: broker().url.replace('nats:', 'tls:') })).rejects.toMatchObject(fault(/TLS/));
  });
});

const DENIALS =
  'publish: { deny: ["*.*.secret.>", "TASKS.*.*.secret.>"] }, subscribe: { deny: ["*.*.secret.>", "$JS.EVENT.>"] }';

onOwnBroker(
  'for a user with few permissions',
  {
    config: [
      `authorization { users: [{ user: guest, password: guest, permissions: { ${DENIALS} } }] }`,
      'no_auth_user: guest',
    ],
  },
  (t) => {
    it('rejects what the server denies, and nothing beside it', async () => {
      const connection = await t.connect();
      const calls = await Promise.allSettled([
        connection.publish(t.topic('secret.Order'), packet('x')),
        connection.submit(t.topic('secret.tasks.Pack'), packet('x')),
        listen(connection, t.topic('secret.Order')),
        connection.publish(t.event, packet('x')),
        t.submit(connection, 'x'),
      ]);

      const denied = { status: 'rejected', reason: fault(/Grant the user that permission/) };
      expect(calls).toMatchObject([denied, denied, denied, { status: 'fulfilled' }, { status: 'fulfilled' }]);
    });

    it('learns without advisories that its queue is gone', async () => {
      const connection = await t.connect();
      const worker = await hold(connection, t.tasks, 1);
      await t.submit(connection, 'running');
      const [running] = await worker.received(1);
      await connection.inspection.delete(t.tasks);
      running!.ack();

      await until(() => worker.losses.length > 0);
      expect(worker.losses[0]!.message).toMatch(/deleted/);
    });
  },
);

onOwnBroker('on a server that loses things', {}, (t, broker) => {
  const raw = rawClients(() => broker().url);

  it('declares a deleted stream again, also under a logger', async () => {
    const connection = await t.connect();
    await listen(connection, t.topic('#'), true);
    const worker = await consume(connection, t.tasks);
    await (await raw()).jsm.streams.delete(TASKS);
    await t.submit(connection, 'kept');
    await until(() => worker.losses.length > 0);

    const successor = await consume(connection, t.tasks);
    await until(() => [...worker.texts, ...successor.texts].includes('kept'));
    expect(t.losses).toEqual([]);
  });

  it("restores a running group after the groups' stream lost its subject, or was deleted", async () => {
    const connection = await t.connect();
    const replica = await consume(connection, t.group('billing'));
    const { jsm } = await raw();
    const damages = [
      () => jsm.streams.update(GROUPS, { subjects: ['_PROTOBUNNY.groups.barrier'] }),
      () => jsm.streams.delete(GROUPS),
    ];
    for (const [index, damage] of damages.entries()) {
      await damage();
      await until(async () => {
        await connection.publish(t.event, packet(String(index))).catch(() => undefined);
        return replica.texts.includes(String(index));
      });
    }
    expect(replica.losses).toEqual([]);
  });

  it('rejects a broadcast that a group could not store', async () => {
    const connection = await t.connect();
    await (await consume(connection, t.group('billing'))).intake.stop();
    const { jsm } = await raw();
    await jsm.streams.update(GROUPS, { max_msg_size: 100 });

    await expect(connection.publish(t.event, packet('x'.repeat(200)))).rejects.toThrow(/exceeds maximum/);
    await jsm.streams.update(GROUPS, { max_msg_size: -1 });
  });

  it('refuses a stream of tasks that keeps nothing for a later worker', async () => {
    const { jsm } = await raw();
    await t.submit(await t.connect(), 'declares the stream');
    await jsm.streams.delete(TASKS);
    await jsm.streams.add({ name: TASKS, subjects: ['TASKS.>'], retention: 'interest' });

    await expect(t.submit(await t.connect(), 'x')).rejects.toMatchObject(fault(/interest retention/));
    await jsm.streams.delete(TASKS);
  });

  it.each(['stop', 'kill'] as const)(
    'keeps tasks, delays, groups and dead letters through a %s',
    async (end) => {
      const before = await t.connect();
      await (await consume(before, t.group('billing'))).intake.stop();
      const first = await hold(before, t.tasks, 1);
      await t.submit(before, 'running', 'waiting');
      await first.received(1);
      await before.publish(t.event, packet('broadcast'));
      await before.enqueue(t.dead, packet('dead'));
      await Promise.all(numbered(100).map((text) => before.delays.enqueue(t.tasks, packet(text), 20 * Number(text))));
      await broker()[end]();
      await until(() => t.losses.length > 0);
      await broker().start();

      const after = await t.connect();
      const [worker, group] = [await consume(after, t.tasks), await consume(after, t.group('billing'))];
      await t.submit(after, 'later');
      await until(() => new Set(worker.texts).size === 103, 'every task');
      await group.received(1);
      expect([group.texts, await browseAll(after, t.dead)]).toEqual([['broadcast'], ['dead']]);
    },
    2 * BOOT_TIMEOUT,
  );

  it(
    'delivers new work after a crash that found every queue empty',
    async () => {
      for (const round of numbered(3)) {
        const connection = await t.connect();
        const inboxes = [await consume(connection, t.tasks), await consume(connection, t.group('billing'))];
        const texts = numbered(30).map((text) => `${round}-${text}`);
        for (const text of texts) {
          await Promise.all([
            connection.delays.enqueue(t.tasks, packet(text), 1),
            connection.publish(t.event, packet(text)),
          ]);
        }
        await until(
          () => inboxes.every((inbox) => texts.every((text) => inbox.texts.includes(text))),
          `round ${round}`,
        );
        expect(inboxes.flatMap((inbox) => inbox.losses)).toEqual([]);
        await broker().kill();
        await broker().start();
      }
    },
    4 * BOOT_TIMEOUT,
  );
});

const WITHOUT_API = '{ user: few, password: a, permissions: { publish: { deny: "$JS.API.>" } } }';
const TWO_USERS = [`authorization { users: [{ user: all, password: a }, ${WITHOUT_API}] }`, 'no_auth_user: all'];

onOwnBroker('while its server shuts down', { config: TWO_USERS }, (t, broker) => {
  it.each(['all', 'few'])('confirms no broadcast that its group will not get, with %s permissions', async (user) => {
    const confirmed: string[] = [];
    await (await consume(await t.connect(), t.group('billing'))).intake.stop();
    for (let round = 0, next = 0; round < 4; round++) {
      const connection = await t.connect({ url: broker().url.replace('//', `//${user}:a@`) });
      const publishers = numbered(4).map(async () => {
        for (;;) {
          const text = String(next++);
          await connection.publish(t.event, packet(text));
          confirmed.push(text);
        }
      });
      const ended = Promise.allSettled(publishers);
      const before = confirmed.length;
      await until(() => confirmed.length > before + 50);
      await broker().stop();
      await ended;
      await broker().start();
    }

    const group = await consume(await t.connect(), t.group('billing'), 100);
    const missing = () => ((got) => confirmed.filter((text) => !got.has(text)))(new Set(group.texts));
    await until(() => missing().length === 0, 'every confirmed broadcast');
    expect(confirmed.length).toBeGreaterThan(200);
  });
});

onOwnBroker('whose stream is deleted under a busy publisher', {}, (t, broker) => {
  const raw = rawClients(() => broker().url);

  it('keeps later tasks through a restart', async () => {
    const before = await t.connect();
    // Each consumer makes the deletion take longer.
    for (const name of numbered(20)) await (await consume(before, { topic: t.topic(`tasks.T${name}`) })).intake.stop();
    let deleting = true;
    const publishing = (async () => {
      while (deleting) await t.submit(before, 'meanwhile').catch(() => undefined);
    })();
    await (await raw()).jsm.streams.delete(TASKS);
    deleting = false;
    await publishing;
    await t.submit(before, 'later');
    await broker().stop();
    await broker().start();

    const worker = await consume(await t.connect(), t.tasks);
    expect(await until(() => worker.texts.includes('later'))).toBe(true);
  });
});
