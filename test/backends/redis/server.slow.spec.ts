import { inspect } from 'node:util';
import { BOOT_TIMEOUT, describeBroker, startBroker, connectorFor } from '../../support/brokers/index.js';
import type { TestBroker } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { consume, useFixture, hold, listen, numbered, packet } from '../harness.js';
import { nameOf, RawRedis } from './raw.js';

const PASSWORD = 'p@ss/w:rd #"1';

describeBroker('redis', 'the Redis transport on a broker with TLS, a password and persistence', () => {
  let broker: TestBroker;
  const t = useFixture(() => ({ backend: 'redis', url: broker.url, driverOptions: broker.driverOptions }));
  const raw = new RawRedis(() => broker);
  const urlWith = (parts: Partial<URL>): string => Object.assign(new URL(broker.url), parts).href;
  const clientsLike = async (pattern: RegExp): Promise<string[]> =>
    ((await raw.client.client('LIST')) as string).split('\n').filter((line) => pattern.test(line));

  beforeAll(async () => {
    broker = await startBroker('redis', { tls: true, password: PASSWORD });
  }, BOOT_TIMEOUT);
  afterAll(() => broker?.dispose());

  it.each([
    ['an untrusted certificate', () => ({ driverOptions: {} }), /driverOptions\.tls\.ca/],
    ['a wrong password', () => ({ url: urlWith({ password: 'hunter2' }) }), /refused the login of user "default"/],
    ['a missing password', () => ({ url: urlWith({ password: '' }) }), /refused the login/],
    ['a database that does not exist', () => ({ url: urlWith({ pathname: '/99' }) }), /database number/],
    ['a path that is no database', () => ({ url: urlWith({ pathname: '/vhost' }) }), /database number/],
    ['a key prefix', () => ({ driverOptions: { keyPrefix: 'app:' } }), /prefix option/],
  ])('gives up on %s, and shows no password', async (_, overrides, text) => {
    const error = await t.connect(overrides()).catch((error) => error);

    expect(error).toMatchObject({ name: 'BrokerFault', message: expect.stringMatching(text) });
    expect(inspect(error, { depth: 5 })).not.toMatch(/hunter2|p@ss|p%40ss/);
  });

  it('works for a user with no more than the documented rights', async () => {
    await raw.client.acl('SETUSER', 'app', 'on', '>secret', '~protobunny*', '&*', '+@all', '-@dangerous', '+info');
    const connection = await t.connect({ url: urlWith({ username: 'app', password: 'secret' }), pythonPackage: 'py' });
    const inboxes = [await consume(connection, t.tasks), await consume(connection, t.group('billing'))];
    await listen(connection, t.topic('#'), true);
    await Promise.all([connection.delays.enqueue(t.tasks, packet('x'), 1), connection.publish(t.event, packet('x'))]);
    await Promise.all(inboxes.map((inbox) => inbox.received(1)));
    await connection.ping();

    expect(await connection.inspection.stats(t.tasks)).toEqual({ waiting: 0, consumers: 1 });
    expect([connection.risks, t.losses]).toEqual([[], []]);
  });

  it('names the rights that a listener lacks, and works once they are granted', async () => {
    await raw.client.acl('SETUSER', 'deaf', 'on', '>secret', 'resetchannels', '+@all', '-@dangerous');
    const connection = await t.connect({ url: urlWith({ username: 'deaf', password: 'secret' }) });
    const { message } = await listen(connection, t.topic('#'), true).catch((error) => error);
    await raw.client.acl('SETUSER', 'deaf', ...message.match(/[~&]\S+/g));

    const inbox = await listen(connection, t.topic('#'), true);
    await t.submit(connection, 'x');
    expect(await inbox.received(1)).toHaveLength(1);
  });

  it('consumes on the same connection after Redis has refused its first lease', async () => {
    const connection = await t.connect();
    await t.submit(connection, 'x');
    await raw.client.config('SET', 'min-replicas-to-write', 1);
    try {
      await expect(consume(connection, t.tasks)).rejects.toThrow('NOREPLICAS');
    } finally {
      await raw.client.config('SET', 'min-replicas-to-write', 0);
    }

    expect(await (await consume(connection, t.tasks)).received(1)).toHaveLength(1);
    expect(t.losses).toEqual([]);
  });

  it('waits for work in a blocking read, which holds up nothing else', async () => {
    const connection = await t.connect();
    const worker = await consume(connection, t.tasks);
    await until(async () => (await clientsLike(/flags=b .*cmd=xreadgroup/)).length === 1);
    await raw.add(t.tasks.topic, 'wakes it');
    await worker.received(1);
    await connection.close();

    await until(async () => (await clientsLike(/cmd=/)).length === 1);
  });

  it('pings every socket', async () => {
    const connection = await t.connect({ pythonPackage: 'py' });
    await Promise.all([consume(connection, t.tasks), listen(connection, t.topic('#'))]);
    await raw.client.config('RESETSTAT');
    await connection.ping();

    // The command socket also tries a write, which a replica would refuse.
    const stats = await raw.client.info('commandstats');
    expect([/ping:calls=(\d+)/.exec(stats)[1], /del:calls=(\d+)/.exec(stats)[1]]).toEqual(['5', '1']);
  });

  it.each([/flags=b .*cmd=xreadgroup/, /flags=P /])('reports the loss of the one socket with %s', async (pattern) => {
    await until(async () => (await clientsLike(pattern)).length === 0);
    await consume(await t.connect(), t.tasks);
    const line = await until(async () => (await clientsLike(pattern))[0]);
    await raw.client.client('KILL', 'ID', /^id=(\d+)/.exec(line)![1]!);

    await until(() => t.losses.length === 1);
    await until(async () => (await clientsLike(/cmd=/)).length === 1);
  });

  it('takes back its own tasks after a reconnect, without waiting for the lease', async () => {
    const { url, driverOptions } = broker;
    const transport = connectorFor({ backend: 'redis', url, driverOptions, lease: 3_600_000 });
    const first = await transport.connect(() => undefined);
    await t.submit(first, 'interrupted');
    await (await hold(first, t.tasks, 1)).received(1).finally(() => first.destroy());

    const second = await transport.connect(() => undefined);
    const [again] = await (await consume(second, t.tasks)).received(1).finally(() => second.destroy());
    expect(again!.redelivered).toBe(true);
  });

  it('refuses new tasks when memory is full, and lets a new worker empty the queue', async () => {
    const connection = await t.connect();
    await t.submit(connection, ...numbered(20));
    await connection.delays.enqueue(t.tasks, packet('delayed'), 1);
    await raw.client.config('SET', 'maxmemory', '1');
    try {
      await expect(t.submit(connection, 'refused')).rejects.toThrow(/OOM.*Raise maxmemory/);
      await (await consume(connection, t.tasks, 2)).received(21);
      await connection.ping();
      await until(async () => (await raw.client.xlen(nameOf(t.tasks.topic))) === 0);
    } finally {
      await raw.client.config('SET', 'maxmemory', '0');
    }
    expect(t.losses).toEqual([]);
  });

  it('goes on after everything was flushed', async () => {
    const connection = await t.connect();
    const worker = await consume(connection, t.tasks);
    await Promise.all([raw.client.flushall(), raw.client.script('FLUSH')]);
    await until(() => worker.losses.length > 0);
    const successor = await consume(connection, t.tasks);
    await t.submit(connection, 'a', 'end');

    expect(await successor.before('end')).toEqual(['a']);
    expect(t.losses).toEqual([]);
  });

  it(
    'keeps waiting, running, delayed and group messages through a crash',
    async () => {
      const before = await t.connect();
      await (await consume(before, t.group('billing'))).intake.stop();
      await t.submit(before, 'running', 'waiting');
      await (await hold(before, t.tasks, 1)).received(1);
      await before.delays.enqueue(t.tasks, packet('delayed'), 1000);
      await broker.kill();
      await broker.start();

      const after = await t.connect();
      await after.publish(t.event, packet('for the group'));
      const [worker, group] = [await consume(after, t.tasks), await consume(after, t.group('billing'))];
      await Promise.all([worker.received(3), group.received(1)]);
      expect(worker.texts.sort()).toEqual(['delayed', 'running', 'waiting']);
    },
    BOOT_TIMEOUT,
  );
});
