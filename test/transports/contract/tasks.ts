import { setTimeout as sleep } from 'node:timers/promises';
import type { Target } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { consume, type Harness, hold, itIf, LEASE, listen, numbered, packet } from '../harness.js';

export function tasks(t: Harness, { capabilities }: Target): void {
  it('gives each task to one of the competing workers', async () => {
    const [first, second] = [await t.connect(), await t.connect()];
    const workers = [await consume(first, t.tasks), await consume(first, t.tasks), await consume(second, t.tasks)];
    await t.submit(first, ...numbered(300));

    const all = () => workers.flatMap((worker) => worker.deliveries);
    await until(() => all().length >= 300);
    expect(workers.flatMap((worker) => worker.texts).sort()).toEqual(numbered(300).sort());
    expect(all().filter(({ topic, redelivered }) => redelivered || topic !== t.tasks.topic)).toEqual([]);
  });

  it('hands a lone worker its tasks in order', async () => {
    const connection = await t.connect();
    const worker = await consume(connection, t.tasks, 1);
    await t.submit(connection, ...numbered(30), 'end');

    expect(await worker.before('end')).toEqual(numbered(30));
  });

  it('goes on past parked tasks, which stay unsettled until they are acked or released', async () => {
    const connection = await t.connect();
    const worker = await hold(connection, t.tasks, 2);
    await t.submit(connection, ...numbered(8));
    for (let parked = 0; parked < 8; parked++) (await worker.received(parked + 1))[parked].park();
    worker.holding = false;
    for (const delivery of worker.deliveries.slice(1)) delivery.ack();
    worker.deliveries[0].release();

    await worker.received(9);
    await t.submit(connection, 'end');
    expect(await worker.before('end')).toEqual([...numbered(8), '0']);
    if (capabilities.inspection) await until(async () => (await connection.stats(t.tasks)).consumers === 1);
  });

  itIf(capabilities.keepsEarlyTasks)('keeps tasks sent before any worker ran, also under a logger', async () => {
    const sender = await t.connect();
    const logger = await listen(await t.connect(), t.topic('#'), true);
    await t.submit(sender, 'a', 'b', 'end');
    await sender.close();

    expect(await (await consume(await t.connect(), t.tasks)).before('end')).toEqual(['a', 'b']);
    expect(await logger.before('end')).toEqual(['a', 'b']);
  });

  itIf(capabilities.keepsEarlyTasks)('keeps tasks sent after another client deleted the queue', async () => {
    const [sender, other] = [await t.connect(), await t.connect()];
    await listen(other, t.topic('#'), true);
    await t.submit(sender, 'deleted');
    await sender.enqueue(t.tasks, packet('deleted too'));
    await other.deleteQueue(t.tasks);
    await t.submit(sender, ...numbered(20));
    await sender.enqueue(t.tasks, packet('end'));

    const worker = await consume(other, t.tasks);
    expect((await worker.before('end')).sort()).toEqual(numbered(20).sort());
  });

  itIf(capabilities.keepsEarlyTasks)('creates the queue for an enqueued packet, also a second time', async () => {
    const [sender, other] = [await t.connect(), await t.connect()];
    await sender.enqueue(t.tasks, packet('deleted'));
    await other.deleteQueue(t.tasks);
    await sender.enqueue(t.tasks, packet('end'));

    expect(await (await consume(other, t.tasks)).before('end')).toEqual([]);
  });

  itIf(capabilities.redeliveryLimit)('lends each consumer no more than its own prefetch', async () => {
    const connection = await t.connect();
    const [small, large] = await Promise.all([hold(connection, t.tasks, 2), hold(connection, t.tasks, 5)]);
    await t.submit(connection, ...numbered(20));
    await Promise.all([small.received(2), large.received(5)]);

    const rest = await consume(await t.connect(), t.tasks);
    await rest.received(13);
    expect([small, large, rest].map(({ deliveries }) => deliveries.length)).toEqual([2, 5, 13]);
  });

  it('goes on past a task that is still running', async () => {
    const connection = await t.connect();
    const worker = await hold(connection, t.tasks, 2);
    await t.submit(connection, 'slow');
    await worker.received(1);
    worker.holding = false;
    await t.submit(connection, ...numbered(10), 'end');

    expect(await worker.before('end')).toEqual(['slow', ...numbered(10)]);
  });

  it('redelivers a released task as it was, marked as redelivered', async () => {
    const connection = await t.connect();
    const worker = await hold(connection, t.tasks, 1);
    await connection.submit(t.tasks.topic, packet('again', { headers: { kept: 'yes' } }));
    const [first] = await worker.received(1);
    first!.release();

    const [, second] = await worker.received(2);
    expect([first!.redelivered, second!.redelivered]).toEqual([false, true]);
    expect(worker.texts).toEqual(['again', 'again']);
    expect(second!.packet.messageId).toBe(first!.packet.messageId);
    expect({ ...second!.packet.headers }).toEqual({ kept: 'yes' });
  });

  it('never drops a task for being released often', async () => {
    const connection = await t.connect();
    const worker = await hold(connection, t.tasks, 1);
    await t.submit(connection, 'stubborn');
    for (let round = 1; round <= 25; round++) (await worker.received(round)).at(-1)!.release();

    expect(await worker.received(26)).toHaveLength(26);
  });

  it('counts only the first settlement', async () => {
    const connection = await t.connect();
    const worker = await hold(connection, t.tasks, 2);
    await t.submit(connection, 'acked', 'released');
    const [acked, released] = await worker.received(2);
    worker.holding = false;
    for (const settle of ['ack', 'ack', 'release'] as const) acked![settle]();
    for (const settle of ['release', 'release', 'ack'] as const) released![settle]();
    await worker.received(3);
    await t.submit(connection, 'end');

    expect(await worker.before('end')).toEqual(['acked', 'released', 'released']);
    expect([...worker.losses, ...t.losses]).toEqual([]);
  });

  it('leaves a task with its live worker beyond the lease, also after the intake stopped', async () => {
    const connection = await t.connect();
    const slow = await hold(connection, t.tasks, 5);
    await t.submit(connection, 'long');
    const [delivery] = await slow.received(1);
    await slow.intake.stop();
    await slow.intake.stop();
    const idle = await consume(await t.connect(), t.tasks);
    // Time itself is the condition here: a lease has to pass.
    await sleep(LEASE * 1.5);
    await t.submit(connection, 'meanwhile');
    expect(await idle.before('meanwhile')).toEqual([]);

    delivery!.ack();
    await connection.close();
    await t.submit(await t.connect(), 'end');
    expect(await idle.before('end')).toEqual(['meanwhile']);
    expect(slow.texts).toEqual(['long']);
  });

  itIf(capabilities.keepsEarlyTasks)('loses and repeats nothing when a busy intake stops', async () => {
    const connection = await t.connect();
    await t.submit(connection, ...numbered(500));
    const leaving = await consume(connection, t.tasks, 20);
    await leaving.intake.stop();
    const { length } = leaving.deliveries;

    const staying = await consume(connection, t.tasks, 50);
    await staying.received(500 - length);
    expect(leaving.deliveries).toHaveLength(length);
    expect([...leaving.texts, ...staying.texts].sort()).toEqual(numbered(500).sort());
  });

  it('keeps a queue and its lane apart, and what is enqueued from listeners', async () => {
    const connection = await t.connect();
    const lane = { ...t.tasks, lane: 'suspect' as const };
    const logger = await listen(connection, t.topic('#'), true);
    const [worker, suspects] = [await consume(connection, t.tasks), await consume(connection, lane, 1)];
    await connection.enqueue(lane, packet('suspect'));
    await connection.enqueue(t.tasks, packet('retry'));
    await connection.enqueue(t.dead, packet('dead'));
    await t.submit(connection, 'end');
    await connection.enqueue(lane, packet('last suspect'));

    expect(await worker.before('end')).toEqual(['retry']);
    expect(await suspects.before('last suspect')).toEqual(['suspect']);
    expect(await logger.before('end')).toEqual([]);
    expect([worker, suspects].map(({ deliveries }) => deliveries[0]!.topic)).toEqual([lane.topic, lane.topic]);
  });
}
