import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { headers } from '@nats-io/transport-node';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { browseAll, consume, useFixture, hold, LEASE, listen, numbered, packet, textOf } from '../harness.js';
import { durableName, GROUPS, rawClients, TASKS, taskSubject } from './raw-client.js';

const HOUR = 3_600_000;

describeBackends(
  'the NATS transport',
  (target) => {
    const t = useFixture(() => target.options());
    const raw = rawClients(() => target.options().url!);

    describe('on the wire', () => {
      it('sends a bare broadcast on the core subject, with no headers and no reply subject', async () => {
        const heard = await (await raw()).overhear(`protobunny.${t.event}`);
        await (await t.connect()).publish(t.event, packet('bare'));

        const message = await until(() => heard[0]);
        expect([message.string(), message.headers, message.reply]).toEqual(['bare', undefined, '']);
      });

      it("stores a task under Python's subject, with headers that any client can read", async () => {
        const sent = packet('x', { headers: { tenant: 'acme' }, messageId: 'm', correlationId: 'c' });
        await (await t.connect()).submit(t.tasks.topic, sent);

        const { jsm } = await raw();
        const stored = await jsm.streams.getMessage(TASKS, { last_by_subj: taskSubject(t.tasks.topic) });
        expect(stored!.string()).toBe('x');
        expect(stored!.header.toRecord()).toEqual({ tenant: ['acme'], message_id: ['m'], correlation_id: ['c'] });
        expect((await jsm.streams.info(TASKS)).config).toMatchObject({ subjects: ['TASKS.>'], retention: 'workqueue' });
      });

      it("keeps lanes, retries of groups and delays away from Python's subscriptions", async () => {
        const heard = await (await raw()).overhear(`protobunny.${t.prefix}.>`);
        const connection = await t.connect();
        const group = await consume(connection, t.group('billing'));
        await connection.delays.enqueue(t.group('billing'), packet('retry'), 10);
        await connection.enqueue({ ...t.tasks, lane: 'suspect' }, packet('suspect'));
        await connection.enqueue(t.dead, packet('dead'));
        await t.submit(connection, 'task');
        await group.received(1);
        await connection.publish(t.event, packet('end'));

        await until(() => heard.length > 0);
        expect(heard.map((message) => message.string())).toEqual(['end']);
      });

      it('carries any text in a header, also what looks like an order to the server', async () => {
        const awkward = {
          lines: 'a\r\nb: c\r\n\r\n',
          spaces: ' \tpadded\u00a0',
          bom: '\ufeffx',
          word: '=?utf-8?b?eA==?=',
          order: 'Nats-Expected-Stream: other',
          'X-Nats-Msg-Id': 'same',
        };
        const sent = packet('x', { headers: awkward, correlationId: '_INBOX.mine' });
        const connection = await t.connect();
        const worker = await consume(connection, t.tasks);
        for (let count = 0; count < 2; count++) await connection.enqueue(t.tasks, sent);
        await connection.delays.enqueue(t.tasks, sent, 5);

        for (const { packet } of await worker.received(3)) {
          expect([packet.headers, packet.correlationId]).toEqual([awkward, '_INBOX.mine']);
        }
      });

      it('refuses a header name that would break the block, and stays connected', async () => {
        const connection = await t.connect();
        await expect(connection.publish(t.event, packet('x', { headers: { 'a: b': '' } }))).rejects.toThrow(/"a: b"/);
        await connection.ping();
      });

      it("reads on past another client's malformed headers", async () => {
        const inbox = await listen(await t.connect(), t.event);
        const malformed = { encode: () => Buffer.from('NATS/1.0\r\nno colon\r\nbad name: 1\r\ngood: 2\r\n\r\n') };
        (await raw()).nc.publish(`protobunny.${t.event}`, 'odd', { headers: malformed as any });

        expect((await inbox.received(1))[0]!.packet.headers).toEqual({ good: '2' });
        expect(inbox.texts).toEqual(['odd']);
      });

      it('stores a burst of tasks larger than a stream takes at once', async () => {
        const connection = await t.connect();
        await Promise.all(numbered(25_000).map((text) => connection.submit(t.tasks.topic, packet(text))));

        expect((await connection.inspection.stats(t.tasks)).waiting).toBe(25_000);
      });
    });

    describe('a pulling worker', () => {
      it("uses Python's name for its consumer, and leaves no finished task behind", async () => {
        const [connection, client] = [await t.connect(), await raw()];
        const worker = await consume(connection, t.tasks);
        await t.submit(connection, ...numbered(50));
        await worker.received(50);

        const { config } = await client.jsm.consumers.info(TASKS, durableName(t.tasks.topic));
        expect(config).toMatchObject({ filter_subject: taskSubject(t.tasks.topic), ack_wait: LEASE * 1e6 });
        expect(config.deliver_subject).toBeUndefined();
        await until(async () => (await client.stored(TASKS, taskSubject(t.tasks.topic))) === 0);
      });

      it('runs each task once, though the backlog outlasts the lease', async () => {
        const connection = await t.connect();
        await t.submit(connection, ...numbered(4));
        const workers = [await hold(connection, t.tasks, 1), await hold(await t.connect(), t.tasks, 1)];
        for (const round of [1, 2]) {
          await Promise.all(workers.map((worker) => worker.received(round)));
          // Time itself is the condition here: a lease has to pass.
          if (round === 1) await sleep(LEASE * 1.5);
          for (const worker of workers) worker.deliveries.at(-1)!.ack();
        }

        const all = workers.flatMap((worker) => worker.deliveries);
        expect(all.map(textOf).sort()).toEqual(numbered(4));
        expect(all.filter(({ redelivered }) => redelivered)).toEqual([]);
      });

      it('loses no work when its consumer is deleted', async () => {
        const connection = await t.connect();
        await t.submit(connection, 'running', 'waiting');
        const worker = await hold(connection, t.tasks, 1);
        const [running] = await worker.received(1);
        await (await raw()).jsm.consumers.delete(TASKS, durableName(t.tasks.topic));
        await until(() => worker.losses.length > 0);
        const successor = await hold(connection, t.tasks, 2);
        running!.ack();

        await successor.received(2);
        expect(successor.texts).toEqual(['running', 'waiting']);
      });

      it('counts and purges what it gave back on closing', async () => {
        const [connection, observer] = [await t.connect(), await t.connect()];
        await t.submit(connection, ...numbered(5));
        await (await hold(connection, t.tasks, 3)).received(3);
        await connection.close();

        expect((await observer.inspection.stats(t.tasks)).waiting).toBe(5);
        expect(await observer.inspection.purge(t.tasks)).toBe(5);
      });

      it('takes a changed lease over', async () => {
        await consume(await t.connect(), t.tasks);
        await consume(await t.connect({ lease: 9_000 }), t.tasks);

        const { config } = await (await raw()).jsm.consumers.info(TASKS, durableName(t.tasks.topic));
        expect(config.ack_wait).toBe(9e9);
      });

      it('refuses the consumer of a topic that differs only in dots and underscores', async () => {
        const connection = await t.connect();
        await consume(connection, { topic: t.topic('a.b.tasks.T') });

        await expect(consume(connection, { topic: t.topic('a_b.tasks.T') })).rejects.toMatchObject({
          name: 'BrokerFault',
          message: expect.stringContaining('rename one'),
        });
      });
    });

    describe('groups', () => {
      it("collect another client's plain broadcasts while they are down", async () => {
        const replica = await t.connect();
        await consume(replica, t.group('billing'));
        await replica.close();
        const { nc } = await raw();
        const carried = headers();
        carried.set('correlation_id', 'c-1');
        nc.publish(`protobunny.${t.event}`, 'from python', { headers: carried });
        await nc.flush();

        const [got] = await (await consume(await t.connect(), t.group('billing'))).received(1);
        expect([textOf(got!), got!.packet.correlationId]).toEqual(['from python', 'c-1']);
      });

      it("get another client's broadcast that leaves no room for a header", async () => {
        const group = await consume(await t.connect(), t.group('billing'));
        const { nc } = await raw();
        const accented = headers();
        accented.set('note', 'é'.repeat(100));
        nc.publish(`protobunny.${t.event}`, 'x'.repeat(nc.info!.max_payload));
        nc.publish(`protobunny.${t.event}`, 'y'.repeat(nc.info!.max_payload - 230), { headers: accented });

        const got = await group.received(2);
        expect(got.map((delivery) => textOf(delivery)[0]).sort()).toEqual(['x', 'y']);
        expect(got.map(({ packet }) => packet.messageId)).toEqual([expect.any(String), expect.any(String)]);
      });

      it('are all fed when many processes create them at once', async () => {
        const topics = numbered(24).map((index) => t.topic(`shop.T${index}`));
        const [sender, ...replicas] = await Promise.all(numbered(5).map(() => t.connect()));
        await Promise.all(topics.map((topic, index) => consume(replicas[index % 4]!, { topic, group: 'g' })));
        await Promise.all(replicas.map((replica) => replica.close()));
        await Promise.all(topics.map((topic) => sender!.publish(topic, packet('x'))));

        for (const topic of topics) expect((await sender!.inspection.stats({ topic, group: 'g' })).waiting).toBe(1);
      });

      it('get a broadcast that was sent before its publisher could hear of them', async () => {
        const { proxy, connection: sender } = await t.connectThroughProxy();
        await sender.publish(t.event, packet('too early'));
        proxy.stall();
        const replica = await t.connect();
        await (await consume(replica, t.group('billing'))).intake.stop();
        const sending = sender.publish(t.event, packet('raced'));
        proxy.resume();
        await sending;

        expect(await (await raw()).stored(GROUPS, `protobunny.${t.event}`)).toBe(1);
        expect((await (await consume(replica, t.group('billing'))).received(1)).map(textOf)).toEqual(['raced']);
      });

      it('hold no publisher up once deleted, even under a listener', async () => {
        const { proxy, connection: sender } = await t.connectThroughProxy();
        const other = await t.connect();
        const listener = await listen(other, t.event);
        await (await consume(other, t.group('billing'))).intake.stop();
        await sender.publish(t.event, packet('stored'));
        proxy.stall();
        await other.inspection.delete(t.group('billing'));
        const sending = sender.publish(t.event, packet('unstored'));
        proxy.resume();
        await sending;
        await sender.publish(t.event, packet('end'));

        expect(await listener.before('end')).toEqual(['stored', 'unstored']);
        const { config } = await (await raw()).jsm.streams.info(GROUPS);
        expect(config.subjects).not.toContain(`protobunny.${t.event}`);
      });

      it('are counted and purged each alone, and leave nothing behind', async () => {
        const connection = await t.connect();
        for (const name of ['purged', 'kept']) await (await consume(connection, t.group(name))).intake.stop();
        await Promise.all(numbered(150).map((text) => connection.publish(t.event, packet(text))));
        await connection.enqueue(t.group('purged'), packet('retry'));

        expect(await connection.inspection.stats(t.group('purged'))).toEqual({ waiting: 151, consumers: 0 });
        expect(await connection.inspection.purge(t.group('purged'))).toBe(151);
        expect((await (await consume(connection, t.group('kept'))).received(150)).map(textOf)).toEqual(numbered(150));
        const client = await raw();
        await until(async () => (await client.stored(GROUPS, `protobunny.${t.event}`)) === 0);
      });
    });

    describe('delays', () => {
      it('let fresh and briefly delayed tasks pass 10,000 that wait', async () => {
        const connection = await t.connect();
        const worker = await consume(connection, t.tasks, 1);
        await Promise.all(numbered(10_000).map((text) => connection.delays.enqueue(t.tasks, packet(text), HOUR)));
        await t.submit(connection, 'fresh');
        await connection.delays.enqueue(t.tasks, packet('soon'), 50);

        expect(await worker.before('soon')).toEqual(['fresh']);
        expect(worker.deliveries.map(({ redelivered }) => redelivered)).toEqual([false, false]);
      });

      it.each([
        ['task', () => t.tasks],
        ['group', () => t.group('billing')],
      ])("go with a %s's queue, and leave the others'", async (_, queueOf) => {
        const [connection, client, queue] = [await t.connect(), await raw(), queueOf()];
        const other = { topic: t.topic('tasks.Other') };
        const bystander = await consume(connection, other);
        await Promise.all(numbered(200).map((text) => connection.delays.enqueue(queue, packet(text), 3_000)));
        await connection.delays.enqueue(queue, packet('distant'), HOUR);
        await connection.delays.enqueue(other, packet('kept'), 3_100);
        await connection.inspection.delete(queue);
        const worker = await consume(connection, queue);
        await connection.delays.enqueue(queue, packet('end'), 3_200);

        expect(await worker.before('end')).toEqual([]);
        await bystander.received(1);
        await until(async () => (await connection.inspection.delayedInAll()) === 0);
        const { num_ack_pending } = await client.jsm.consumers.info('PROTOBUNNY_HELD', `${t.prefix}~delayed`);
        expect(num_ack_pending).toBe(0);
        expect(await client.stored(TASKS, 'TASKS._PROTOBUNNY.>')).toBe(0);
      });

      it('stay deleted though another process was moving them at that moment', async () => {
        const [{ proxy, connection: mover }, other] = [await t.connectThroughProxy(), await t.connect()];
        const { js, jsm } = await raw();
        await t.submit(other, 'waiting');
        await mover.delays.enqueue(t.tasks, packet('first'), 1);
        await until(async () => (await other.inspection.stats(t.tasks)).waiting === 2);
        const delayed = () => jsm.consumers.info('PROTOBUNNY_HELD', `${t.prefix}~delayed`);
        await until(async () => (await delayed()).num_ack_pending === 0);
        proxy.stall();
        const marks = headers();
        marks.set('pb-nats-delay', '0');
        marks.set('pb-nats-destination', taskSubject(t.tasks.topic));
        await js.publish(`_PROTOBUNNY.delay.${t.prefix}~delayed`, 'moving', { headers: marks });
        await until(async () => (await delayed()).num_ack_pending === 1);
        await other.inspection.delete(t.tasks);
        proxy.resume();
        await mover.delays.enqueue(t.tasks, packet('end'), 500);

        expect(await (await consume(other, t.tasks)).before('end')).toEqual([]);
      });

      it('never send a stray message to a subject that is no queue', async () => {
        const warn = jest.fn();
        const connection = await t.connect({ log: { log: warn, warn, error: warn } });
        await consume(connection, t.tasks);
        await connection.delays.enqueue(t.dead, packet('later'), 1);
        const { js, overhear } = await raw();
        const heard = await overhear(`protobunny.${t.event}`);
        const stray = headers();
        stray.set('pb-nats-destination', `protobunny.${t.event}`);
        await js.publish(`_PROTOBUNNY.delay.${t.prefix}~delayed`, 'stray', { headers: stray });

        await until(async () => warn.mock.calls.length > 0 && (await browseAll(connection, t.dead)).length > 0);
        expect(warn.mock.calls).toEqual([[expect.stringContaining('names no queue')]]);
        expect(heard).toEqual([]);
      });
    });
  },
  ['nats'],
);
