import assert from 'node:assert/strict';
import type { TransportDefinition } from '../definition.js';
import { onlyIf, type Register } from './fixture.js';
import { consume, Inbox, listen, numbered, packet, textOf } from './inbox.js';
import { assertHas } from './test-tools.js';

const HOUR = 3_600_000;
const YEAR = 365 * 24 * HOUR;

export function delays(it: Register, transport: TransportDefinition): void {
  const { capabilities } = transport;
  const itDelays = onlyIf(capabilities.delay, it);

  itDelays('never delivers early', async (t) => {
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
      await connection.delays!.enqueue(t.tasks, packet(String(delay)), delay);
    }

    await inbox.received(spans.length);
    assert.deepEqual(early, []);
    assert.deepEqual(inbox.texts.sort(), spans.map(String).sort());
  });

  itDelays('lets a short delay pass longer ones', async (t) => {
    const connection = await t.connect();
    const worker = await consume(connection, t.tasks, 1);
    for (const delay of [YEAR, 2 ** 31, HOUR]) await connection.delays!.enqueue(t.tasks, packet('later'), delay);
    await connection.delays!.enqueue(t.tasks, packet('soon'), 200);

    assert.deepEqual(await worker.before('soon'), []);
  });

  itDelays('neither counts held packets as waiting nor lets them take a slot', async (t) => {
    const connection = await t.connect();
    await Promise.all(numbered(1500).map((text) => connection.delays!.enqueue(t.tasks, packet(text), HOUR)));
    if (capabilities.inspection) assert.equal((await connection.inspection!.stats(t.tasks)).waiting, 0);

    const worker = await consume(connection, t.tasks, 1);
    await t.submit(connection, 'fresh');
    assert.deepEqual(await worker.before('fresh'), []);
  });

  itDelays('holds a packet in the broker, unchanged, after its sender has gone', async (t) => {
    const sender = await t.connect();
    const sent = packet('held', { headers: { attempt: '2' }, messageId: 'id-1', correlationId: 'c-1' });
    await sender.delays!.enqueue(t.tasks, sent, 300);
    sender.destroy();

    const [got] = await (await consume(await t.connect(), t.tasks)).received(1);
    assertHas(got, { topic: t.tasks.topic, redelivered: false });
    assertHas(got!.packet, { messageId: 'id-1', correlationId: 'c-1' });
    assert.deepEqual({ ...got!.packet.headers }, { attempt: '2' });
    assert.equal(textOf(got!), 'held');
  });

  itDelays('delays the same packet again and again', async (t) => {
    const connection = await t.connect();
    const worker = await consume(connection, t.tasks);
    await t.submit(connection, 'retried');
    for (let round = 1; round <= 3; round++) {
      await connection.delays!.enqueue(t.tasks, (await worker.received(round)).at(-1)!.packet, 100);
    }

    assert.equal(new Set((await worker.received(4)).map(({ packet }) => packet.messageId)).size, 1);
  });

  itDelays('brings a delayed packet to its own queue alone', async (t) => {
    const connection = await t.connect();
    const lane = { ...t.group('billing'), lane: 'suspect' as const };
    const [billing, suspects] = [await consume(connection, t.group('billing')), await consume(connection, lane)];
    const others = [await consume(connection, t.group('mail')), await listen(connection, t.topic('#'), true)];
    await connection.delays!.enqueue(t.group('billing'), packet('retry'), 100);
    await connection.delays!.enqueue(lane, packet('suspect'), 100);
    await Promise.all([billing.received(1), suspects.received(1)]);
    await connection.publish(t.event, packet('end'));

    assert.deepEqual(await billing.before('end'), ['retry']);
    assert.deepEqual(suspects.texts, ['suspect']);
    for (const other of others) assert.deepEqual(await other.before('end'), []);
  });

  onlyIf(capabilities.inspection, itDelays)(
    'creates the queue again for a packet delayed after its deletion',
    async (t) => {
      const [sender, other] = [await t.connect(), await t.connect()];
      await sender.delays!.enqueue(t.tasks, packet('distant'), HOUR);
      await other.inspection!.delete(t.tasks);
      await sender.delays!.enqueue(t.tasks, packet('kept'), 50);

      assert.deepEqual(await (await consume(other, t.tasks)).before('kept'), []);
    },
  );
}
