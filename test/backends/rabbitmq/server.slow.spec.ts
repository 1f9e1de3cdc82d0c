import { inspect } from 'node:util';
import { BOOT_TIMEOUT, describeBroker, startBroker, type TestBroker } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { consume, useFixture, hold, listen, numbered, packet } from '../harness.js';

const PASSWORD = 'p@ss/w:rd#1';

describeBroker('rabbitmq', 'the RabbitMQ transport on a broker with TLS, a password and low limits', () => {
  let broker: TestBroker;
  const t = useFixture(() => ({ backend: 'rabbitmq', url: broker.url, driverOptions: broker.driverOptions }));

  beforeAll(async () => {
    broker = await startBroker('rabbitmq', { tls: true, password: PASSWORD, config: ['max_message_size = 4096'] });
  }, BOOT_TIMEOUT);
  afterAll(() => broker?.dispose());

  it('moves a task over TLS', async () => {
    const connection = await t.connect();
    await t.submit(connection, 'secret', 'end');

    expect(await (await consume(connection, t.tasks)).before('end')).toEqual(['secret']);
  });

  it('refuses a certificate that it was not told to trust', async () => {
    await expect(t.connect({ driverOptions: {} })).rejects.toMatchObject({
      name: 'BrokerFault',
      message: expect.stringContaining('driverOptions.ca'),
    });
  });

  it('reports a refused login without the password', async () => {
    const url = new URL(broker.url);
    url.password = 'hunter2';
    const error = await t.connect({ url: url.href }).catch((error) => error);

    expect(error).toMatchObject({ name: 'BrokerFault', message: expect.stringContaining('login of user "tester"') });
    expect(inspect(error, { depth: 5 })).not.toContain('hunter2');
  });

  it('publishes on after the broker closed the channel over a large message', async () => {
    const connection = await t.connect();
    const worker = await consume(connection, t.tasks);
    await expect(t.submit(connection, 'x'.repeat(5000))).rejects.toThrow(/message size 5000/);
    await t.submit(connection, 'a', 'end');

    expect(await worker.before('end')).toEqual(['a']);
    expect(t.losses).toEqual([]);
  });

  it("makes a listener's queue exclusive, and removes it with the listener", async () => {
    const inbox = await listen(await t.connect(), t.event);
    const queues = () => broker.control!('list_queues', 'name', 'exclusive', 'auto_delete', 'durable', 'arguments');
    expect(await queues()).toMatch(/amq\.gen\S+\ttrue\ttrue\tfalse\t.*protobunny-dlx/);

    await inbox.intake.stop();
    await until(async () => !(await queues()).includes('amq.gen'));
  });

  it('acks, pings and closes while a memory alarm blocks publishing', async () => {
    const warnings: string[] = [];
    const log = { log: () => undefined, error: () => undefined, warn: (text: string) => void warnings.push(text) };
    const [connection, leaving] = [await t.connect({ log }), await t.connect()];
    await t.submit(connection, ...numbered(5), 'end');
    await broker.control!('set_vm_memory_high_watermark', '0');
    let blocked: Promise<void>;
    try {
      await until(async () => (await broker.control!('eval', 'rabbit_alarm:get_alarms().')).includes('memory'));
      blocked = t.submit(connection, 'blocked');
      const abandoned = Promise.allSettled([leaving.publish(t.event, packet('abandoned'))]);
      await connection.ping();
      await until(() => warnings.length > 0);
      await connection.ping();

      expect(await (await consume(connection, t.tasks, 1)).before('end')).toEqual(numbered(5));
      await leaving.close();
      await abandoned;
    } finally {
      await broker.control!('set_vm_memory_high_watermark', '0.4');
    }
    await blocked;
    expect(warnings).toEqual([expect.stringContaining('memory')]);
    expect(t.losses).toEqual([]);
  });

  it('tells a consumer that the broker drops over an overdue ack', async () => {
    const configure = (timeout: number, tick: number) =>
      broker.control!(
        'eval',
        `application:set_env(rabbit, consumer_timeout, ${timeout}), ` +
          `application:set_env(rabbit, channel_tick_interval, ${tick}).`,
      );
    await configure(200, 100);
    const connection = await t.connect();
    const slow = await hold(connection, t.tasks, 1);
    await t.submit(connection, 'overdue');
    await slow.received(1);
    await until(() => slow.losses.length > 0).finally(() => configure(1_800_000, 60_000));
    slow.deliveries[0]!.ack();

    expect(slow.losses[0]!.message).toMatch(/timed out|consumer_timeout/);
    expect((await (await consume(connection, t.tasks)).received(1))[0]!.redelivered).toBe(true);
    expect(t.losses).toEqual([]);
  });

  it(
    'keeps confirmed tasks, also delayed ones, through a restart and a crash of the broker',
    async () => {
      await (await t.connect()).delays.enqueue(t.tasks, packet('restarted'), 4000);
      await broker.stop();
      await broker.start();
      const before = await t.connect();
      await t.submit(before, 'waiting');
      await Promise.all(numbered(100).map((text) => before.delays.enqueue(t.tasks, packet(text), 30 * Number(text))));
      await broker.kill();
      await until(() => t.losses.length > 1);
      await broker.start();
      // What came due while the broker started waits up to three minutes, or for a new policy, as the docs advise.
      await broker.control!('set_policy', 'wake', '^protobunny-(delay|due)', '{"overflow":"reject-publish"}');

      const worker = await consume(await t.connect(), t.tasks);
      await until(() => new Set(worker.texts).size === 102, 'every task', 240_000);
      expect(t.losses).toHaveLength(2);
    },
    3 * BOOT_TIMEOUT,
  );
});
