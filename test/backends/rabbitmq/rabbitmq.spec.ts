import { Socket } from 'node:net';
import { jest } from '@jest/globals';
import { type ChannelModel, type ConfirmChannel, connect, type GetMessage } from 'amqplib';
import { isBrokerFault } from '../../../lib/transport/broker-fault.js';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { consume, useFixture, hold, listen, numbered, packet } from '../harness.js';

const PYTHON_QUEUE = { durable: true, deadLetterExchange: 'protobunny-dlx' };

describeBackends(
  'the RabbitMQ transport',
  (target) => {
    const t = useFixture(() => target.options());
    const quorum = target.name === 'rabbitmq';
    let peer: ChannelModel;
    let raw: ConfirmChannel;

    beforeEach(async () => {
      peer = await connect(target.options().url!, { noDelay: true });
      raw = await peer.createConfirmChannel();
    });
    afterEach(async () => {
      jest.restoreAllMocks();
      await peer.close();
    });

    async function tap(pattern: string): Promise<string> {
      const { queue } = await raw.assertQueue('', { exclusive: true });
      await raw.bindQueue(queue, 'amq.topic', pattern);
      return queue;
    }

    async function take(queue: string): Promise<GetMessage> {
      return (await until(() => raw.get(queue, { noAck: true }), `a message in ${queue}`)) as GetMessage;
    }

    it('stores a task without showing it to a logger when mirrorTasks is off', async () => {
      const connection = await t.connect({ rabbitmq: { ...target.options().rabbitmq, mirrorTasks: false } });
      const logger = await listen(connection, t.topic('#'), true);
      await t.submit(connection, 'task');
      await connection.publish(t.event, packet('end'));

      expect(await logger.before('end')).toEqual([]);
      expect(await (await consume(connection, t.tasks)).received(1)).toMatchObject([{ topic: t.tasks.topic }]);
    });

    it('declares what Python declares, which the broker compares on a second declaration', async () => {
      await consume(await t.connect({ pythonPackage: 'codegen' }), t.tasks);

      await raw.checkExchange('protobunny-dlx');
      await raw.assertExchange('protobunny-dlx', 'fanout', { durable: true });
      await raw.checkQueue('protobunny-dlq');
      await raw.assertQueue('protobunny-dlq', { durable: true });
      expect(await raw.assertQueue(t.tasks.topic, PYTHON_QUEUE)).toMatchObject({ consumerCount: 1 });
    });

    it('sends a task that another client rejects to the common dead-letter queue', async () => {
      await (await t.connect()).submit(t.tasks.topic, packet(t.prefix));
      raw.reject((await raw.get(t.tasks.topic)) as GetMessage, false);

      await until(async () => String((await take('protobunny-dlq')).content) === t.prefix);
    });

    it("publishes through amq.topic with Python's properties, and transient topics in mode 1", async () => {
      const [connection, queue] = [await t.connect(), await tap(t.topic('#'))];
      await connection.publish(t.event, packet('event'));
      await connection.submit(t.tasks.topic, packet('task'));
      await connection.publish(t.topic('_reply.0a'), packet('reply'), true);

      for (const [routingKey, deliveryMode] of [
        [t.event, 2],
        [t.tasks.topic, 2],
        [t.topic('_reply.0a'), 1],
      ]) {
        const { fields, properties } = await take(queue);
        expect(fields.routingKey).toBe(routingKey);
        expect(JSON.parse(JSON.stringify(properties))).toEqual({
          deliveryMode,
          priority: 0,
          headers: {},
          messageId: expect.stringMatching(/^[0-9a-f]{32}$/),
        });
      }
      expect((await raw.checkQueue(t.tasks.topic)).messageCount).toBe(1);
    });

    it('gives a retried task its topic as the routing key, delayed or not', async () => {
      const connection = await t.connect();
      await connection.enqueue(t.tasks, packet('now'));
      await connection.delays.enqueue(t.tasks, packet('later'), 300);

      const messages = [await take(t.tasks.topic), await take(t.tasks.topic)];
      expect(messages.map(({ fields }) => fields.routingKey)).toEqual([t.tasks.topic, t.tasks.topic]);
    });

    it("takes a foreign task, with its header values as text and none of the broker's own", async () => {
      const worker = await consume(await t.connect(), t.tasks);
      const headers = {
        count: 3,
        flag: true,
        none: null,
        bytes: Buffer.from('raw'),
        list: [1, 'a'],
        table: { a: 1 },
        time: { '!': 'timestamp', value: 1700000000 },
        price: { '!': 'decimal', value: { places: 2, digits: 1999 } },
      };
      raw.publish('amq.topic', t.tasks.topic, Buffer.from('foreign'), { headers, CC: t.topic('elsewhere') });

      const { packet } = (await worker.received(1))[0]!;
      expect(packet.messageId).toMatch(/^[0-9a-f]{32}$/);
      expect(packet.headers).toEqual({
        count: '3',
        flag: 'true',
        none: 'null',
        bytes: 'raw',
        list: '[1,"a"]',
        table: '{"a":1}',
        time: '1700000000',
        price: '19.99',
      });
    });

    it('keeps a task whose queue another client deleted and declared again without a binding', async () => {
      const connection = await t.connect();
      await tap(t.topic('#'));
      await t.submit(connection, 'deleted');
      await raw.deleteQueue(t.tasks.topic);
      const type = quorum ? { 'x-queue-type': 'quorum', 'x-delivery-limit': 2 ** 31 - 1 } : {};
      await raw.assertQueue(t.tasks.topic, { ...PYTHON_QUEUE, arguments: type });
      await t.submit(connection, 'kept');

      expect(String((await take(t.tasks.topic)).content)).toBe('kept');
    });

    it('names a clashing queue and the fix, and keeps working', async () => {
      await raw.assertQueue(t.tasks.topic, { durable: true, maxPriority: 5 });
      const connection = await t.connect();
      const calls = [
        consume(connection, t.tasks),
        t.submit(connection, 'x'),
        connection.delays.enqueue(t.tasks, packet('x'), 9),
      ];

      for (const error of await Promise.all(calls.map((call) => call.catch((error) => error)))) {
        expect(isBrokerFault(error)).toBe(true);
        expect(error.message).toMatch(new RegExp(`declared differently.*${t.tasks.topic}.*delete it`));
      }
      await raw.deleteQueue(t.tasks.topic);
      await t.submit(connection, 'end');
      expect(await (await consume(connection, t.tasks)).before('end')).toEqual([]);
      expect(t.losses).toEqual([]);
    });

    it('refuses what AMQP cannot carry, and keeps working', async () => {
      const connection = await t.connect();
      const send = (rest: object) => connection.submit(t.tasks.topic, packet('x', rest));
      const long = 'é'.repeat(128);

      await expect(send({ headers: { CC: 'boss' } })).rejects.toThrow('"CC" is reserved');
      await expect(send({ headers: { big: 'x'.repeat(70_000) } })).rejects.toThrow('64 KiB');
      await expect(send({ correlationId: long })).rejects.toThrow('255 bytes');
      await expect(connection.publish(long, packet('x'))).rejects.toThrow('255 bytes');
      await expect(consume(connection, t.group(long))).rejects.toThrow('255 bytes');
      await expect(connection.delays.enqueue(t.tasks, packet('x'), 2 ** 35)).rejects.toThrow('397 days');
      await t.submit(connection, 'end');
      expect(await (await consume(connection, t.tasks)).before('end')).toEqual([]);
    });

    it('rejects a publish that a full queue turns down', async () => {
      const { queue } = await raw.assertQueue('', { exclusive: true, maxLength: 0, overflow: 'reject-publish' });
      await raw.bindQueue(queue, 'amq.topic', t.event);

      await expect((await t.connect()).publish(t.event, packet('x'))).rejects.toThrow('did not store');
    });

    it('takes a confirm as the answer to a ping that waits behind publishes', async () => {
      const { proxy, url } = await t.proxy();
      const connection = await t.connect({ url });
      const BASIC_QOS = Buffer.from([0, 60, 0, 10]);
      let [publishing, isPingHeld] = [undefined, false];
      proxy.drops = (chunk, from) => {
        if (chunk.includes('a marker')) publishing ??= from;
        return from === publishing && chunk.subarray(7, 11).equals(BASIC_QOS) && (isPingHeld = true);
      };
      await connection.publish(t.event, packet('a marker'));
      const ping = connection.ping();
      await until(() => isPingHeld);
      await connection.publish(t.event, packet('confirmed'));

      await expect(ping).resolves.toBeUndefined();
    });

    it('flushes publishes that nobody awaited on close', async () => {
      const connection = await t.connect();
      const sends = t.submit(connection, ...numbered(1000));
      await connection.close();

      await sends;
      expect((await raw.checkQueue(t.tasks.topic)).messageCount).toBe(1000);
    });

    it('fits 2,000 consumers in a few channels, each with its own prefetch', async () => {
      const connection = await t.connect({ url: `${target.options().url}?channelMax=16` });
      const lane = { ...t.tasks, lane: 'suspect' as const };
      const workers = await Promise.all(
        numbered(1000).flatMap(() => [hold(connection, t.tasks, 2), hold(connection, lane, 1)]),
      );
      await Promise.all(numbered(1010).map((text) => connection.enqueue(lane, packet(text))));
      await t.submit(connection, ...numbered(2010));

      await until(() => workers.reduce((sum, { deliveries }) => sum + deliveries.length, 0) >= 3000);
      expect(workers.map(({ deliveries }) => deliveries.length)).toEqual(numbered(1000).flatMap(() => [2, 1]));
      await connection.inspection.delete(lane);
      await connection.inspection.delete(t.tasks);
    });

    it("writes a turn's publishes to the socket in one go", async () => {
      const connection = await t.connect();
      const inbox = await listen(await t.connect(), t.event);
      const writev = jest.spyOn(Socket.prototype as Required<Socket>, '_writev');
      await Promise.all(numbered(200).map((text) => connection.publish(t.event, packet(text))));

      expect(writev.mock.calls.map(([chunks]) => chunks.length)).toContain(200);
      await inbox.received(200);
    });

    it('turns a refused virtual host and a malformed URL into faults', async () => {
      await expect(t.connect({ url: `${target.options().url}/missing` })).rejects.toMatchObject({
        name: 'BrokerFault',
        message: expect.stringContaining('virtual host "missing"'),
      });
      await expect(t.connect({ url: 'not a url' })).rejects.toMatchObject({ name: 'BrokerFault' });
    });
  },
  ['rabbitmq', 'rabbitmq-classic'],
);
