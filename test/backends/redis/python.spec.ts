import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { consume, useFixture, hold, listen, numbered, packet } from '../harness.js';
import { GROUP, nameOf, RawRedis, toRecord } from './raw.js';

const PYTHON = { pythonPackage: 'mymessagelib.codegen' };
const CONSUMER = 'consumer_0a1b2c3d';

describeBackends(
  "the Redis transport beside a client that acts as Python's protobunny",
  (target) => {
    const t = useFixture(() => target.options());
    const raw = new RawRedis(() => target.options());
    const key = (): string => `protobunny:${t.prefix}:shop:tasks:Pack`;
    const resultTopic = (): string => `${t.tasks.topic}.result`;

    it("writes Python's fields, and starts its group before the first entry", async () => {
      await raw.add(t.tasks.topic, 'from Python');
      await (await t.connect()).submit(t.tasks.topic, packet('ours', { messageId: 'm' }));

      await expect(raw.client.xgroup('CREATE', key(), GROUP, '$', 'MKSTREAM')).rejects.toThrow('BUSYGROUP');
      expect(await raw.take(key(), CONSUMER, 9)).toHaveLength(2);
      expect(toRecord((await raw.client.xrange(key(), '-', '+'))[1]![1])).toEqual({
        body: 'ours',
        correlation_id: '',
        topic: `${t.prefix}:shop:tasks:Pack`,
        meta: '{"messageId":"m"}',
      });
    });

    it("gives Python's task an id that lasts", async () => {
      const worker = await hold(await t.connect(), t.tasks, 2);
      await raw.add(t.tasks.topic, 'a', 'c-1');
      await raw.add(t.tasks.topic, 'b');
      (await worker.received(2))[0]!.release();

      const [a, b, again] = (await worker.received(3)).map(({ packet }) => packet);
      expect([a!.correlationId, b!.correlationId]).toEqual(['c-1', undefined]);
      expect(again!.messageId).toBe(a!.messageId);
      expect(b!.messageId).not.toBe(a!.messageId);
    });

    it('removes what Python acked, also behind a task that still runs', async () => {
      const connection = await t.connect();
      await t.submit(connection, 'done', 'running', 'done too', 'ours', 'waiting');
      const [done, , doneToo] = await raw.take(key(), CONSUMER, 3);
      await raw.client.xack(key(), GROUP, done!, doneToo!);
      expect(await connection.inspection.stats(t.tasks)).toMatchObject({ waiting: 2 });

      await hold(connection, t.tasks, 1);
      await until(async () => (await raw.client.xlen(key())) <= 3);
      expect(await raw.bodies(key())).toEqual(['running', 'ours', 'waiting']);
    });

    it('leaves a task with a Python worker for ten minutes', async () => {
      const connection = await t.connect();
      await t.submit(connection, 'slow', 'abandoned');
      const [slow, abandoned] = await raw.take(key(), CONSUMER, 2);
      await raw.client.xclaim(key(), GROUP, CONSUMER, 0, slow!, 'IDLE', 8 * 60_000);
      await raw.client.xclaim(key(), GROUP, CONSUMER, 0, abandoned!, 'IDLE', 11 * 60_000);
      const worker = await consume(connection, t.tasks);
      expect((await worker.received(1))[0]!.redelivered).toBe(true);
      await t.submit(connection, 'end');

      expect(await worker.before('end')).toEqual(['abandoned']);
    });

    it("keeps tasks and bookkeeping out of Python's subscriptions", async () => {
      const [connection, heard] = [await t.connect(), await raw.overhear(`protobunny:${t.prefix}:*`)];
      await Promise.all([listen(connection, t.topic('#'), true), consume(connection, t.group('billing'))]);
      await t.submit(connection, 'task');
      await connection.delays.enqueue(t.tasks, packet('delayed'), 1);
      await connection.publish(resultTopic(), packet('result'));
      await connection.publish(t.event, packet('end'));
      await until(() => heard.some(([, payload]) => `${payload}` === 'end'));

      expect(heard.map(String)).toEqual([`${key()}:result,result`, `protobunny:${t.prefix}:shop:Order,end`]);
    });

    it('feeds a running group each bare PUBLISH once, while replicas come and go', async () => {
      const [sender, auditor] = [await t.connect(), await consume(await t.connect(), t.group('audit'))];
      const replicas = [await consume(await t.connect(), t.group('billing'))];
      const sent: string[] = [];
      const send = async (): Promise<void> => {
        sent.push('same', 'same', 'same');
        const foreign = (): Promise<number> => raw.client.publish(nameOf(t.event), 'same');
        await Promise.all([foreign(), sender.publish(t.event, packet('same')), foreign()]);
      };
      let changing = true;
      const traffic = (async () => {
        while (changing) await send();
      })();
      for (let round = 0; round < 4; round++) {
        replicas.push(await consume(await t.connect(), t.group('billing')));
        if (round > 0) await replicas[round - 1]!.intake.stop();
      }
      changing = false;
      await traffic;
      await raw.client.publish(nameOf(t.event), 'end');

      expect(await auditor.before('end')).toEqual(sent);
      const all = (): string[] => replicas.flatMap(({ texts }) => texts);
      await until(async () => all().includes('end') && (await raw.client.xlen(`${nameOf(t.event)}@billing`)) === 0);
      expect(all().sort()).toEqual(['end', ...sent]);
    });

    it.each(['shop.tasks.Pack.result', 'shop.#.result', '#'])('reads new results of tasks under %s', async (name) => {
      const connection = await t.connect(PYTHON);
      await raw.add(resultTopic(), 'old');
      const inbox = await listen(connection, t.topic(name));
      for (const text of ['same', 'same', 'end']) await raw.add(resultTopic(), text, 'c-1');

      expect(await inbox.before('end')).toEqual(['same', 'same']);
      expect(inbox.deliveries[0]).toMatchObject({ topic: resultTopic(), packet: { correlationId: 'c-1' } });
    });

    it('finds a result stream that appears later', async () => {
      const inbox = await listen(await t.connect(PYTHON), t.topic('#'));
      for (const text of ['first', 'end']) await raw.add(resultTopic(), text);

      expect(await inbox.before('end')).toEqual(['first']);
    });

    it('delivers a mirrored result once, and does not take one of ours for its twin', async () => {
      const connection = await t.connect(PYTHON);
      const inbox = await listen(connection, resultTopic());
      const [onStream, onChannel] = [
        (text: string) => raw.add(resultTopic(), text),
        (text: string) => raw.client.publish(nameOf(resultTopic()), text),
      ];
      for (const send of [onStream, onChannel, onChannel, onStream]) await send('mirrored');
      await onStream('same');
      await connection.publish(resultTopic(), packet('same'));
      await Promise.all([onStream('stream end'), onChannel('channel end')]);
      await Promise.all([inbox.before('stream end'), inbox.before('channel end')]);

      expect(inbox.texts.sort()).toEqual(['channel end', 'mirrored', 'mirrored', 'same', 'same', 'stream end']);
    });

    it("gives a group each of Python's task results once, also those from while it was down", async () => {
      const queue = { topic: resultTopic(), group: 'billing' };
      await raw.add(resultTopic(), 'old');
      const [first, second] = [await t.connect(PYTHON), await t.connect(PYTHON)];
      const replicas = [await consume(first, queue), await consume(second, queue)];
      const all = (): string[] => replicas.flatMap(({ texts }) => texts);
      for (const text of numbered(20)) {
        await Promise.all([raw.add(resultTopic(), text), raw.client.publish(nameOf(resultTopic()), text)]);
      }
      await first.publish(resultTopic(), packet('ours'));
      await until(() => all().length >= 21);
      await Promise.all([first.close(), second.close()]);
      expect(all().sort()).toEqual([...numbered(20), 'ours'].sort());

      for (const text of [...numbered(150), 'end']) await raw.add(resultTopic(), text);
      expect(await (await consume(await t.connect(PYTHON), queue)).before('end')).toEqual(numbered(150));
    });
  },
  ['redis'],
);
