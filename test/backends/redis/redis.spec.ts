import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { browseAll, consume, useFixture, hold, listen, numbered, packet } from '../harness.js';
import { GROUP, nameOf, RawRedis, recordingLog } from './raw.js';

/** No sweep comes to the rescue for ten seconds, and no lease runs out. */
const PATIENT = { lease: 3_600_000 };

describeBackends(
  'the Redis transport',
  (target) => {
    const t = useFixture(() => target.options());
    const raw = new RawRedis(() => target.options());
    const key = (): string => nameOf(t.tasks.topic);

    describe('queues', () => {
      it('removes finished entries, and keeps a backlog of any length', async () => {
        const connection = await t.connect();
        await t.submit(connection, ...numbered(3000));
        expect(await raw.client.xlen(key())).toBe(3000);

        await (await consume(connection, t.tasks, 2500)).received(3000);
        await until(async () => (await raw.client.xlen(key())) === 0);
      });

      it('keeps an entry until another consumer group has finished it too', async () => {
        const connection = await t.connect();
        await t.submit(connection, 'a', 'b', 'c');
        await raw.client.xgroup('CREATE', key(), 'audit', '0');
        await (await consume(connection, t.tasks)).received(3);
        expect((await connection.inspection.stats(t.tasks)).waiting).toBe(0);
        expect(await raw.bodies(key())).toEqual(['a', 'b', 'c']);

        const [a] = await raw.take(key(), 'auditor', 2, 'audit');
        await raw.client.xack(key(), 'audit', a!);
        await until(async () => (await raw.client.xlen(key())) < 3);
        expect(await raw.bodies(key())).toEqual(['b', 'c']);
      });

      it("reclaims a dead worker's entries, skips one that was deleted, and clears its records", async () => {
        const [dying, observer] = [await t.connect(), await t.connect()];
        await t.submit(dying, 'deleted', 'kept');
        await (await hold(dying, t.tasks, 2)).received(2);
        const [dead] = await raw.consumers(key());
        await raw.client.xtrim(key(), 'MAXLEN', 1);
        dying.destroy();
        await until(async () => (await observer.inspection.stats(t.tasks)).consumers === 0);
        expect((await observer.inspection.stats(t.tasks)).waiting).toBe(1);

        const successor = await consume(observer, t.tasks);
        await successor.received(1);
        await until(async () => !(await raw.consumers(key())).includes(dead));
        expect(successor.texts).toEqual(['kept']);
        expect(await raw.client.scard(`${key()}~consumers`)).toBe(1);
      });

      it("judges a worker by its own lease, not by the reclaimer's", async () => {
        const connection = await t.connect(PATIENT);
        await t.submit(connection, 'long');
        await (await hold(connection, t.tasks, 1)).received(1);
        const [[id, owner]] = (await raw.client.xpending(key(), GROUP, '-', '+', 1)) as [[string, string]];
        await raw.client.xclaim(key(), GROUP, owner, 0, id, 'IDLE', 600_000);
        const eager = await consume(await t.connect(), t.tasks);
        await t.submit(connection, 'end');

        expect(await eager.before('end')).toEqual([]);
      });

      it('warns when its lease has run out, and does not release what another now holds', async () => {
        const warnings: string[] = [];
        const stalled = await t.connect({ log: recordingLog(warnings) });
        await t.submit(stalled, 'taken');
        const [delivery] = await (await hold(stalled, t.tasks, 1)).received(1);
        const [[id, owner]] = (await raw.client.xpending(key(), GROUP, '-', '+', 1)) as [[string, string]];
        await raw.client.del(`protobunny-lease:${owner}`);
        await raw.client.xclaim(key(), GROUP, 'consumer_0a1b2c3d', 0, id);
        await until(() => warnings.length > 0);
        delivery!.release();
        await stalled.close();

        expect(warnings[0]).toMatch(/lease of 2000 ms ran out/);
        expect(await raw.client.xpending(key(), GROUP, '-', '+', 9, 'consumer_0a1b2c3d')).toHaveLength(1);
      });

      it.each([
        ['key', () => raw.client.del(key())],
        ['group', () => raw.client.xgroup('DESTROY', key(), GROUP)],
      ])('reports a vanished %s to its own consumer alone, and creates it again', async (_, remove) => {
        const connection = await t.connect();
        const [worker, bystander] = [await consume(connection, t.tasks), await consume(connection, t.group('mail'))];
        await connection.ping();
        await remove();
        await until(() => worker.losses.length > 0);
        await raw.add(t.tasks.topic, 'meanwhile');
        const successor = await consume(connection, t.tasks);
        await Promise.all([t.submit(connection, 'end'), connection.publish(t.event, packet('end'))]);

        expect(await successor.before('end')).toEqual(['meanwhile']);
        expect(await bystander.before('end')).toEqual([]);
        expect([worker.losses.length, bystander.losses.length, t.losses.length]).toEqual([1, 0, 0]);
      });

      it('purges a long queue with its released entries, and leaves what runs', async () => {
        const connection = await t.connect();
        await t.submit(connection, 'running', 'released', ...numbered(2500));
        const worker = await hold(connection, t.tasks, 2);
        const [, released] = await worker.received(2);
        await worker.intake.stop();
        released!.release();

        expect((await connection.inspection.stats(t.tasks)).waiting).toBe(2501);
        expect(await connection.inspection.purge(t.tasks)).toBe(2501);
        expect(await raw.bodies(key())).toEqual(['running']);
      });

      it('counts and purges due packets while no worker runs', async () => {
        const connection = await t.connect();
        await Promise.all([1, 1, 3_600_000].map((delay) => connection.delays.enqueue(t.tasks, packet('same'), delay)));
        await until(async () => (await connection.inspection.stats(t.tasks)).waiting === 2);

        expect(await connection.inspection.purge(t.tasks)).toBe(2);
        expect(await raw.client.zcard(`${key()}~delayed`)).toBe(1);
      });

      it('keeps every byte, and the order, through a delay and a reclaim', async () => {
        const [leaving, staying] = [await t.connect(), await t.connect()];
        const bodies = numbered(256).map((first) => Buffer.from([Number(first), 0, 0xff, 0xc0, 0x80]));
        await Promise.all(bodies.map((body) => leaving.delays.enqueue(t.tasks, { body }, 20)));
        await (await hold(leaving, t.tasks, 256)).received(256);
        await leaving.close();

        const again = await (await consume(staying, t.tasks)).received(256);
        expect(again.map(({ packet }) => packet.body)).toEqual(bodies);
      });

      it('removes an entry that is no message, with a warning', async () => {
        const warnings: string[] = [];
        const connection = await t.connect({ log: recordingLog(warnings) });
        await raw.client.xadd(key(), '*', 'other', 'data');
        await t.submit(connection, 'end');

        expect(await (await consume(connection, t.tasks, 1)).before('end')).toEqual([]);
        expect(warnings).toEqual([expect.stringContaining('no body')]);
      });

      it('fails only the calls whose key holds other data', async () => {
        const connection = await t.connect();
        await raw.client.set(key(), 'a string');
        const refused = { name: 'BrokerFault', message: expect.stringContaining('WRONGTYPE') };
        await Promise.all([
          connection.enqueue(t.dead, packet('before')),
          expect(t.submit(connection, 'x')).rejects.toMatchObject(refused),
          connection.enqueue(t.dead, packet('after')),
          expect(consume(connection, t.tasks)).rejects.toMatchObject(refused),
        ]);

        expect(await browseAll(connection, t.dead)).toEqual(['before', 'after']);
        expect(t.losses).toEqual([]);
      });
    });

    describe('channels', () => {
      it('appends metadata as one protobuf field, and only when there is some', async () => {
        const [connection, heard] = [await t.connect(), await raw.overhear(nameOf(t.event))];
        await connection.publish(t.event, packet('bare', { headers: {} }));
        await connection.publish(t.event, packet('body', { correlationId: 'c' }));
        await until(() => heard.length === 2);

        expect(heard.map(([, payload]) => payload.toString('latin1'))).toEqual([
          'bare',
          'body\xfa\xff\xff\xff\x0f\x1d{"correlationId":"c"}\0\0\0\x15pbm1',
        ]);
      });

      it('leaves a body that looks like metadata as it is', async () => {
        const connection = await t.connect();
        const inboxes = [await listen(connection, t.event), await consume(connection, t.group('billing'))];
        const exact = Buffer.from('body\xfa\xff\xff\xff\x0f\x0a{}\0\0\0\x02pbm1', 'latin1');
        const foreign = [
          '\xff\xff\xff\xff\xffpbm1',
          'body{}\0\0\0\x02pbm1',
          '\xfa\xff\xff\xff\x0f\x0a[]\0\0\0\x02pbm1',
        ];
        const bodies = foreign.map((text) => Buffer.from(text, 'latin1'));
        await connection.publish(t.event, { body: exact });
        for (const body of bodies) await raw.client.publish(nameOf(t.event), body);

        for (const inbox of inboxes) {
          expect((await inbox.received(4)).map(({ packet }) => packet.body)).toEqual([exact, ...bodies]);
        }
      });

      it('carries awkward text on a channel, a mirror and a stream', async () => {
        const connection = await t.connect();
        const [logger, worker] = [await listen(connection, t.topic('#'), true), await consume(connection, t.tasks)];
        const metadata = { headers: { a: ' x\r\ny ', b: '', c: '\0"\\🐇'.repeat(50) }, correlationId: '' };
        await connection.publish(t.event, packet('a\nb', metadata));
        await connection.submit(t.tasks.topic, packet('a\nb', metadata));

        for (const { packet } of [...(await logger.received(2)), ...(await worker.received(1))]) {
          expect(packet).toMatchObject({ ...metadata, body: Buffer.from('a\nb') });
        }
      });
    });

    describe('sockets', () => {
      it('opens one to publish, and four for any number of handlers', async () => {
        const { proxy, connection } = await t.connectThroughProxy();
        await t.submit(connection, 'first');
        expect(proxy.connections).toBe(1);

        const topics = numbered(300).map((name) => t.topic(`shop.tasks.T${name}`));
        const workers = await Promise.all(topics.map((topic) => consume(connection, { topic })));
        await Promise.all(topics.map((topic) => listen(connection, `${topic}.result`)));
        await Promise.all(topics.map((topic) => connection.submit(topic, packet(topic))));
        await Promise.all(workers.map((worker) => worker.received(1)));
        expect(workers.flatMap(({ texts }) => texts)).toEqual(topics);
        expect(proxy.connections).toBe(4);
      });

      it('leaves only the queue behind after a close', async () => {
        const connection = await t.connect();
        await t.submit(connection, 'done');
        await (await consume(connection, t.tasks)).received(1);
        const [name] = await raw.consumers(key());
        await connection.close();

        expect(await raw.client.keys(`*${t.prefix}*`)).toEqual([key()]);
        expect(await raw.consumers(key())).toEqual([]);
        expect(await raw.client.exists(`protobunny-lease:${name}`)).toBe(0);
      });
    });
  },
  ['redis'],
);
