import assert from 'node:assert/strict';
import type { Connection, Queue } from '../connection.js';
import type { TransportDefinition } from '../definition.js';
import { queueName } from '../queue-name.js';
import { onlyIf, type Fixture, type Register } from './fixture.js';
import { browseAll, consume, hold, numbered, packet, textOf } from './inbox.js';
import { until } from './test-tools.js';

export function inspection(it: Register, transport: TransportDefinition): void {
  const { capabilities } = transport;
  const itInspects = onlyIf(capabilities.inspection, it);

  async function withDeadLetters(t: Fixture, texts: string[]): Promise<Connection> {
    const connection = await t.connect();
    await Promise.all(texts.map((text) => connection.enqueue(t.dead, packet(text))));
    return connection;
  }

  itInspects('treats a queue that does not exist as empty', async (t) => {
    const connection = await t.connect();
    for (const queue of [t.tasks, t.group('nobody'), t.dead]) {
      assert.deepEqual(await connection.inspection!.stats(queue), { waiting: 0, consumers: 0 });
      assert.equal(await connection.inspection!.purge(queue), 0);
      await connection.inspection!.delete(queue);
    }
    assert.deepEqual(await browseAll(connection, t.dead), []);
    assert.deepEqual(t.losses, []);
  });

  itInspects('counts what waits and who consumes, but not what runs', async (t) => {
    const [observer, connection] = [await t.connect(), await t.connect()];
    await t.submit(connection, ...numbered(7));
    assert.deepEqual(await observer.inspection!.stats(t.tasks), { waiting: 7, consumers: 0 });

    const workers = [await hold(connection, t.tasks, 2), await hold(connection, t.tasks, 1)];
    await Promise.all([workers[0]!.received(2), workers[1]!.received(1)]);
    assert.deepEqual(await observer.inspection!.stats(t.tasks), { waiting: 4, consumers: 2 });

    for (const worker of workers) await worker.intake.stop();
    for (const delivery of workers.flatMap((worker) => worker.deliveries)) delivery.ack();
    await until(async () => (await observer.inspection!.stats(t.tasks)).consumers === 0);
    assert.equal((await observer.inspection!.stats(t.tasks)).waiting, 4);
  });

  itInspects('counts what runs or is delayed, and lists groups, as far as it offers to', async (t) => {
    const connection = await t.connect();
    const inspection = connection.inspection!;
    await (await consume(connection, t.group('billing'))).intake.stop();
    await connection.enqueue({ ...t.group('billing'), lane: 'dead' }, packet('dead'));
    await t.submit(connection, ...numbered(3));
    await (await hold(connection, t.tasks, 2)).received(2);
    await connection.delays?.enqueue(t.tasks, packet('later'), 600_000);

    const expected = { running: 2, delayed: connection.delays ? 1 : 0 };
    const counts = await inspection.counts?.(t.tasks);
    assert.deepEqual({ ...expected, ...counts }, expected);
    if (inspection.delayedInAll) await until(async () => (await inspection.delayedInAll!()) >= expected.delayed);
    if (!inspection.groups) return;
    assert.deepEqual((await inspection.groups([t.event, t.topic('shop.Other')])).map(queueName), [
      `${t.event}@billing`,
    ]);
  });

  itInspects('lists each queue that holds a packet, if it offers to', async (t) => {
    const connection = await t.connect();
    if (!connection.inspection!.queues) return;
    const held: Queue[] = [t.tasks, t.group('billing'), { ...t.group('audit'), lane: 'dead' }];
    for (const queue of held) await connection.enqueue(queue, packet('held'));
    const listed = (await connection.inspection!.queues(t.prefix)).map(queueName);
    const missing = held.map(queueName).filter((name) => !listed.includes(name));
    assert.deepEqual(missing, []);
  });

  itInspects('purges what waits, and leaves what runs', async (t) => {
    const connection = await t.connect();
    await t.submit(connection, 'running', 'a', 'b');
    const worker = await hold(connection, t.tasks, 1);
    const [running] = await worker.received(1);
    assert.equal(await connection.inspection!.purge(t.tasks), 2);

    worker.holding = false;
    running!.release();
    await worker.received(2);
    await t.submit(connection, 'end');
    assert.deepEqual(await worker.before('end'), ['running', 'running']);
  });

  itInspects('tells a consumer that its queue was deleted, and lets it start anew', async (t) => {
    const connection = await t.connect();
    const worker = await hold(connection, t.tasks, 1);
    const bystander = await consume(connection, t.group('billing'));
    await t.submit(connection, 'running', 'deleted');
    const [running] = await worker.received(1);
    await (await t.connect()).inspection!.delete(t.tasks);
    await until(() => worker.losses.length > 0);
    running!.ack();
    await worker.intake.stop();

    const successor = await consume(connection, t.tasks);
    await t.submit(connection, 'end');
    await connection.publish(t.event, packet('end'));
    assert.deepEqual(await successor.before('end'), []);
    assert.deepEqual(await bystander.before('end'), []);
    assert.equal(worker.losses.length, 1);
    assert.deepEqual([...bystander.losses, ...t.losses], []);
  });

  itInspects('browses dead letters oldest first, consuming nothing', async (t) => {
    const connection = await withDeadLetters(t, numbered(120));
    for (let round = 0; round < 3; round++) assert.deepEqual(await browseAll(connection, t.dead), numbered(120));
    assert.deepEqual(await connection.inspection!.stats(t.dead), { waiting: 120, consumers: 0 });
  });

  itInspects('shows a dead letter as it was stored, however often it is read', async (t) => {
    const connection = await t.connect();
    await connection.enqueue(t.dead, packet('x', { headers: { why: 'boom' }, messageId: 'm', correlationId: 'c' }));
    const seen: unknown[] = [];
    for (let round = 0; round < 25; round++) {
      for await (const { packet } of connection.inspection!.browse(t.dead)) {
        seen.push([{ ...packet.headers }, packet.messageId, packet.correlationId]);
      }
    }
    assert.deepEqual(seen, Array(25).fill([{ why: 'boom' }, 'm', 'c']));
  });

  itInspects('begins a browse at an offset', async (t) => {
    const connection = await withDeadLetters(t, numbered(40));
    // Gaps, and another lane's packets in between.
    for await (const stored of connection.inspection!.browse(t.dead))
      if (textOf(stored) === '30') await stored.remove();
    await connection.enqueue({ ...t.group('other'), lane: 'dead' }, packet('foreign'));
    await connection.enqueue(t.dead, packet('last'));

    const all = [...numbered(40).filter((text) => text !== '30'), 'last'];
    for (const offset of [1, 19, 21, 30, 39, 40, 41]) {
      assert.deepEqual(await browseAll(connection, t.dead, offset), all.slice(offset));
    }
  });

  itInspects('keeps the order when a reader leaves early', async (t) => {
    const connection = await withDeadLetters(t, numbered(60));
    for await (const stored of connection.inspection!.browse(t.dead)) if (textOf(stored) === '40') break;

    assert.deepEqual(await browseAll(connection, t.dead), numbered(60));
  });

  itInspects('removes the chosen dead letters alone', async (t) => {
    const connection = await withDeadLetters(t, numbered(100));
    for await (const stored of connection.inspection!.browse(t.dead)) {
      if (Number(textOf(stored)) % 10 > 0) await Promise.all([stored.remove(), stored.remove()]);
    }

    assert.deepEqual(
      await browseAll(connection, t.dead),
      numbered(10).map((text) => String(Number(text) * 10)),
    );
  });

  itInspects('ends a browse at the packet that was newest at its start', async (t) => {
    const connection = await withDeadLetters(t, ['a', 'b']);
    const seen: string[] = [];
    for await (const stored of connection.inspection!.browse(t.dead)) {
      seen.push(textOf(stored));
      await connection.enqueue(t.dead, packet(`${textOf(stored)} again`));
      await stored.remove();
    }

    assert.deepEqual(seen, ['a', 'b']);
    assert.deepEqual(await browseAll(connection, t.dead), ['a again', 'b again']);
  });

  itInspects('shows everything to each of several readers at once', async (t) => {
    const connection = await withDeadLetters(t, numbered(40));
    const readers = [connection, connection, await t.connect()];

    assert.deepEqual(
      await Promise.all(readers.map((reader) => browseAll(reader, t.dead))),
      Array(3).fill(numbered(40)),
    );
  });

  itInspects('loses no dead letter when its reader dies', async (t) => {
    const reader = await withDeadLetters(t, ['a', 'b', 'c']);
    await reader.inspection!.browse(t.dead)[Symbol.asyncIterator]().next();
    reader.destroy();

    const connection = await t.connect();
    await until(async () => (await connection.inspection!.stats(t.dead)).waiting === 3);
    assert.deepEqual(await browseAll(connection, t.dead), ['a', 'b', 'c']);
  });

  itInspects('purges and deletes a dead lane apart from its queue', async (t) => {
    const connection = await withDeadLetters(t, ['a', 'b']);
    await t.submit(connection, 'alive');
    assert.equal(await connection.inspection!.purge(t.dead), 2);
    await connection.enqueue(t.dead, packet('c'));
    await connection.inspection!.delete(t.dead);

    assert.deepEqual(await browseAll(connection, t.dead), []);
    assert.equal((await connection.inspection!.stats(t.tasks)).waiting, 1);
  });
}
