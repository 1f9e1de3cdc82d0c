import type { Target } from '../../support/brokers/index.js';
import { consume, type Harness, Inbox, itIf, listen, numbered, packet, textOf } from '../harness.js';

const HOUR = 3_600_000;
const YEAR = 365 * 24 * HOUR;

export function delays(t: Harness, { capabilities }: Target): void {
  const itDelays = itIf(capabilities.delay);

  itDelays('never delivers early', async () => {
    const connection = await t.connect();
    const inbox = new Inbox();
    const due = new Map<string, number>();
    const early: string[] = [];
    await connection.consume(t.tasks, 10, {
      deliver(delivery) {
        // Brokers keep time in whole milliseconds.
        if (performance.now() < due.get(textOf(delivery))! - 1) early.push(textOf(delivery));
        inbox.deliver(delivery);
      },
      lost: (cause) => inbox.lost(cause),
    });
    const spans = [1100, 1, 2.5, 31, 255, 256, 700];
    for (const delay of spans) {
      due.set(String(delay), performance.now() + delay);
      await connection.enqueue(t.tasks, packet(String(delay)), delay);
    }

    await inbox.received(spans.length);
    expect(early).toEqual([]);
    expect(inbox.texts.sort()).toEqual(spans.map(String).sort());
  });

  itDelays('lets a short delay pass longer ones', async () => {
    const connection = await t.connect();
    const worker = await consume(connection, t.tasks, 1);
    for (const delay of [YEAR, 2 ** 31, HOUR]) await connection.enqueue(t.tasks, packet('later'), delay);
    await connection.enqueue(t.tasks, packet('soon'), 200);

    expect(await worker.before('soon')).toEqual([]);
  });

  itDelays('neither counts held packets as waiting nor lets them take a slot', async () => {
    const connection = await t.connect();
    await Promise.all(numbered(1500).map((text) => connection.enqueue(t.tasks, packet(text), HOUR)));
    if (capabilities.inspection) expect((await connection.stats(t.tasks)).waiting).toBe(0);

    const worker = await consume(connection, t.tasks, 1);
    await t.submit(connection, 'fresh');
    expect(await worker.before('fresh')).toEqual([]);
  });

  itDelays('holds a packet in the broker, unchanged, after its sender has gone', async () => {
    const sender = await t.connect();
    const sent = packet('held', { headers: { attempt: '2' }, messageId: 'id-1', correlationId: 'c-1' });
    await sender.enqueue(t.tasks, sent, 300);
    sender.destroy();

    const [got] = await (await consume(await t.connect(), t.tasks)).received(1);
    expect(got).toMatchObject({ topic: t.tasks.topic, redelivered: false });
    expect(got!.packet).toMatchObject({ messageId: 'id-1', correlationId: 'c-1' });
    expect({ ...got!.packet.headers }).toEqual({ attempt: '2' });
    expect(textOf(got!)).toBe('held');
  });

  itDelays('delays the same packet again and again', async () => {
    const connection = await t.connect();
    const worker = await consume(connection, t.tasks);
    await t.submit(connection, 'retried');
    for (let round = 1; round <= 3; round++) {
      await connection.enqueue(t.tasks, (await worker.received(round)).at(-1)!.packet, 100);
    }

    expect(new Set((await worker.received(4)).map(({ packet }) => packet.messageId)).size).toBe(1);
  });

  itDelays('brings a delayed packet to its own queue alone', async () => {
    const connection = await t.connect();
    const lane = { ...t.group('billing'), lane: 'suspect' as const };
    const [billing, suspects] = [await consume(connection, t.group('billing')), await consume(connection, lane)];
    const others = [await consume(connection, t.group('mail')), await listen(connection, t.topic('#'), true)];
    await connection.enqueue(t.group('billing'), packet('retry'), 100);
    await connection.enqueue(lane, packet('suspect'), 100);
    await Promise.all([billing.received(1), suspects.received(1)]);
    await connection.publish(t.event, packet('end'));

    expect(await billing.before('end')).toEqual(['retry']);
    expect(suspects.texts).toEqual(['suspect']);
    for (const other of others) expect(await other.before('end')).toEqual([]);
  });

  itDelays('creates the queue again for a packet delayed after its deletion', async () => {
    const [sender, other] = [await t.connect(), await t.connect()];
    await sender.enqueue(t.tasks, packet('distant'), HOUR);
    await other.deleteQueue(t.tasks);
    await sender.enqueue(t.tasks, packet('kept'), 50);

    expect(await (await consume(other, t.tasks)).before('kept')).toEqual([]);
  });
}
