import type { Connection } from '../../../lib/transports/transport.js';
import type { Target } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { browseAll, consume, type Harness, hold, itIf, numbered, packet, textOf } from '../harness.js';

export function inspection(t: Harness, { capabilities }: Target): void {
  const itInspects = itIf(capabilities.inspection);

  async function withDeadLetters(texts: string[]): Promise<Connection> {
    const connection = await t.connect();
    await Promise.all(texts.map((text) => connection.enqueue(t.dead, packet(text))));
    return connection;
  }

  itInspects('treats a queue that does not exist as empty', async () => {
    const connection = await t.connect();
    for (const queue of [t.tasks, t.group('nobody'), t.dead]) {
      expect(await connection.stats(queue)).toEqual({ waiting: 0, consumers: 0 });
      expect(await connection.purge(queue)).toBe(0);
      await connection.deleteQueue(queue);
    }
    expect(await browseAll(connection, t.dead)).toEqual([]);
    expect(t.losses).toEqual([]);
  });

  itInspects('counts what waits and who consumes, but not what runs', async () => {
    const [observer, connection] = [await t.connect(), await t.connect()];
    await t.submit(connection, ...numbered(7));
    expect(await observer.stats(t.tasks)).toEqual({ waiting: 7, consumers: 0 });

    const workers = [await hold(connection, t.tasks, 2), await hold(connection, t.tasks, 1)];
    await Promise.all([workers[0]!.received(2), workers[1]!.received(1)]);
    expect(await observer.stats(t.tasks)).toEqual({ waiting: 4, consumers: 2 });

    for (const worker of workers) await worker.intake.stop();
    for (const delivery of workers.flatMap((worker) => worker.deliveries)) delivery.ack();
    await until(async () => (await observer.stats(t.tasks)).consumers === 0);
    expect((await observer.stats(t.tasks)).waiting).toBe(4);
  });

  itInspects('purges what waits, and leaves what runs', async () => {
    const connection = await t.connect();
    await t.submit(connection, 'running', 'a', 'b');
    const worker = await hold(connection, t.tasks, 1);
    const [running] = await worker.received(1);
    expect(await connection.purge(t.tasks)).toBe(2);

    worker.holding = false;
    running!.release();
    await worker.received(2);
    await t.submit(connection, 'end');
    expect(await worker.before('end')).toEqual(['running', 'running']);
  });

  itInspects('tells a consumer that its queue was deleted, and lets it start anew', async () => {
    const connection = await t.connect();
    const worker = await hold(connection, t.tasks, 1);
    const bystander = await consume(connection, t.group('billing'));
    await t.submit(connection, 'running', 'deleted');
    const [running] = await worker.received(1);
    await (await t.connect()).deleteQueue(t.tasks);
    await until(() => worker.losses.length > 0);
    running!.ack();
    await worker.intake.stop();

    const successor = await consume(connection, t.tasks);
    await t.submit(connection, 'end');
    await connection.publish(t.event, packet('end'));
    expect(await successor.before('end')).toEqual([]);
    expect(await bystander.before('end')).toEqual([]);
    expect(worker.losses).toHaveLength(1);
    expect([...bystander.losses, ...t.losses]).toEqual([]);
  });

  itInspects('browses dead letters oldest first, consuming nothing', async () => {
    const connection = await withDeadLetters(numbered(120));
    for (let round = 0; round < 3; round++) expect(await browseAll(connection, t.dead)).toEqual(numbered(120));
    expect(await connection.stats(t.dead)).toEqual({ waiting: 120, consumers: 0 });
  });

  itInspects('shows a dead letter as it was stored, however often it is read', async () => {
    const connection = await t.connect();
    await connection.enqueue(t.dead, packet('x', { headers: { why: 'boom' }, messageId: 'm', correlationId: 'c' }));
    const seen = [];
    for (let round = 0; round < 25; round++) {
      for await (const { packet } of connection.browse(t.dead)) {
        seen.push([{ ...packet.headers }, packet.messageId, packet.correlationId]);
      }
    }
    expect(seen).toEqual(Array(25).fill([{ why: 'boom' }, 'm', 'c']));
  });

  itInspects('keeps the order when a reader leaves early', async () => {
    const connection = await withDeadLetters(numbered(60));
    for await (const stored of connection.browse(t.dead)) if (textOf(stored) === '40') break;

    expect(await browseAll(connection, t.dead)).toEqual(numbered(60));
  });

  itInspects('removes the chosen dead letters alone', async () => {
    const connection = await withDeadLetters(numbered(100));
    for await (const stored of connection.browse(t.dead)) {
      if (Number(textOf(stored)) % 10 > 0) await Promise.all([stored.remove(), stored.remove()]);
    }

    expect(await browseAll(connection, t.dead)).toEqual(numbered(10).map((text) => String(Number(text) * 10)));
  });

  itInspects('ends a browse at the packet that was newest at its start', async () => {
    const connection = await withDeadLetters(['a', 'b']);
    const seen: string[] = [];
    for await (const stored of connection.browse(t.dead)) {
      seen.push(textOf(stored));
      await connection.enqueue(t.dead, packet(`${textOf(stored)} again`));
      await stored.remove();
    }

    expect(seen).toEqual(['a', 'b']);
    expect(await browseAll(connection, t.dead)).toEqual(['a again', 'b again']);
  });

  itInspects('shows everything to each of several readers at once', async () => {
    const connection = await withDeadLetters(numbered(40));
    const readers = [connection, connection, await t.connect()];

    expect(await Promise.all(readers.map((reader) => browseAll(reader, t.dead)))).toEqual(Array(3).fill(numbered(40)));
  });

  itInspects('loses no dead letter when its reader dies', async () => {
    const reader = await withDeadLetters(['a', 'b', 'c']);
    await reader.browse(t.dead)[Symbol.asyncIterator]().next();
    reader.destroy();

    const connection = await t.connect();
    await until(async () => (await connection.stats(t.dead)).waiting === 3);
    expect(await browseAll(connection, t.dead)).toEqual(['a', 'b', 'c']);
  });

  itInspects('purges and deletes a dead lane apart from its queue', async () => {
    const connection = await withDeadLetters(['a', 'b']);
    await t.submit(connection, 'alive');
    expect(await connection.purge(t.dead)).toBe(2);
    await connection.enqueue(t.dead, packet('c'));
    await connection.deleteQueue(t.dead);

    expect(await browseAll(connection, t.dead)).toEqual([]);
    expect((await connection.stats(t.tasks)).waiting).toBe(1);
  });
}
