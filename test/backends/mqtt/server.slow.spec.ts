import { inspect } from 'node:util';
import { jest } from '@jest/globals';
import type { Connection } from '../../../lib/transport/connection.js';
import { Publisher } from '../../../lib/backends/mqtt/publisher.js';
import { BOOT_TIMEOUT, describeBroker, startBroker, connectorFor } from '../../support/brokers/index.js';
import type { TestBroker } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { consume, useFixture, hold, numbered, packet } from '../harness.js';

describeBroker('mqtt', 'the MQTT transport on a broker with TLS, a password, persistence and low limits', () => {
  let broker: TestBroker;
  const options = () => ({ backend: 'mqtt' as const, url: broker.url, driverOptions: broker.driverOptions });
  const t = useFixture(options);

  beforeAll(async () => {
    const config = ['max_packet_size 4096', 'max_inflight_messages 3'];
    broker = await startBroker('mqtt', { tls: true, password: 'p@ss/w:rd#1', persistent: true, config });
  }, BOOT_TIMEOUT);
  afterAll(() => broker?.dispose());

  it('refuses a certificate that it was not told to trust', async () => {
    await expect(t.connect({ driverOptions: {} })).rejects.toMatchObject({
      name: 'BrokerFault',
      message: expect.stringContaining('driverOptions.ca'),
    });
  });

  it('reports a refused login without the password', async () => {
    const url = Object.assign(new URL(broker.url), { password: 'hunter2' }).href;
    const error = await t.connect({ url }).catch((error) => error);

    expect(error).toMatchObject({ name: 'BrokerFault', message: expect.stringContaining('refused the login') });
    expect(inspect(error, { depth: 5 })).not.toContain('hunter2');
  });

  it("tells the broker's size limit, and refuses a larger message without losing the connection", async () => {
    const connection = await t.connect();
    const worker = await consume(connection, t.tasks);
    expect(connection.maxMessageSize).toBe(4096);
    await expect(t.submit(connection, 'x'.repeat(4090))).rejects.toThrow("over the broker's limit of 4096");
    await t.submit(connection, ...numbered(100), 'end');

    expect(await worker.before('end')).toEqual(numbered(100));
    expect(t.losses).toEqual([]);
  });

  it("sends no more than the broker's receive maximum before an answer", async () => {
    const worker = await consume(await t.connect(), t.tasks);
    const connection = await t.connect();
    await t.submit(connection, 'first');
    const sent = Promise.allSettled(numbered(10).map((text) => t.submit(connection, text)));
    // The ping sends all that is due, and no answer is read before the socket closes.
    const pinged = Promise.allSettled([connection.ping()]);
    connection.destroy();
    await Promise.all([sent, pinged]);
    await t.submit(await t.connect(), 'end');

    expect((await worker.before('end')).length).toBeLessThanOrEqual(1 + 3);
  });

  it('keeps queues through a restart of the broker, and holds publishes back until workers have returned', async () => {
    const stable = { mqtt: { clientId: `${t.prefix}-worker` } };
    const first = await t.connect(stable);
    const queues = [t.tasks, t.group('billing'), t.group('mail')];
    await Promise.all(queues.map((queue) => hold(first, queue, 1)));
    const transport = connectorFor(options());
    const connect = () => transport.connect((cause) => t.losses.push(cause));
    const send = (from: Connection, text: string) =>
      Promise.all([t.submit(from, text), from.publish(t.event, packet(text))]);
    await send(await connect(), 'before');
    await broker.stop();
    await until(() => t.losses.length === 2);
    const lostAt = performance.now();
    await broker.start();

    const second = await t.connect(stable);
    const outage = performance.now() - lostAt;
    // The real hold lasts under a second here, which a busy machine can outlast. So the test ends it.
    const { holdFor } = Publisher.prototype;
    const holding = jest.spyOn(Publisher.prototype, 'holdFor').mockImplementation(function () {
      holdFor.call(this, 600_000);
    });
    let sender;
    try {
      sender = await connect();
      expect(holding.mock.lastCall[0]).toBeGreaterThanOrEqual(Math.min(2 * outage, 5_000) + 500);
      const sent = send(sender, 'end');
      const inboxes = await Promise.all(queues.map((queue) => consume(second, queue)));
      sender.publisher.hold.end();
      await sent;
      for (const inbox of inboxes) expect(await inbox.before('end')).toEqual(['before']);
    } finally {
      holding.mockRestore();
      sender?.destroy();
    }
  });
});

it('holds an MQTT publish for the whole span, and then sends it', async () => {
  jest.useFakeTimers();
  try {
    const socket = { publish: jest.fn() };
    const publisher = new Publisher(socket);
    publisher.holdFor(700);
    void publisher.publish('pb.shop.Order', packet('held'), false);
    await jest.advanceTimersByTimeAsync(699);
    expect(socket.publish).not.toHaveBeenCalled();
    await jest.advanceTimersByTimeAsync(1);
    expect(socket.publish).toHaveBeenCalledTimes(1);
  } finally {
    jest.useRealTimers();
  }
});
