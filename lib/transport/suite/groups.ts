import assert from 'node:assert/strict';
import type { TransportDefinition } from '../definition.js';
import { onlyIf, type Register } from './fixture.js';
import { consume, listen, numbered, packet } from './inbox.js';
import { until } from './test-tools.js';

export function groups(it: Register, transport: TransportDefinition): void {
  const { capabilities } = transport;
  it('gives each group one copy across its replicas, and listeners theirs', async (t) => {
    const [sender, first, second] = [await t.connect(), await t.connect(), await t.connect()];
    const billing = [await consume(first, t.group('billing')), await consume(second, t.group('billing'))];
    const [mail, listener] = [await consume(second, t.group('mail')), await listen(first, t.event)];
    const texts = [...numbered(50), 'end'];
    await Promise.all(texts.map((text) => sender.publish(t.event, packet(text))));

    assert.deepEqual(await mail.before('end'), numbered(50));
    assert.deepEqual(await listener.before('end'), numbered(50));
    await until(() => billing.flatMap((replica) => replica.texts).length >= texts.length);
    assert.deepEqual(billing.flatMap((replica) => replica.texts).sort(), texts.sort());
    assert.equal(mail.deliveries[0]!.topic, t.event);
  });

  it('collects from the moment a group exists, also for a publisher that was there before', async (t) => {
    const sender = await t.connect();
    await sender.publish(t.event, packet('too early'));
    const group = await consume(await t.connect(), t.group('billing'));
    await sender.publish(t.event, packet('first'));
    await sender.publish(t.topic('shop.Other'), packet('another topic'));
    await sender.publish(t.event, packet('end'));

    assert.deepEqual(await group.before('end'), ['first']);
  });

  onlyIf(capabilities.keepsEarlyTasks, it)('keeps what is sent while the whole group is down', async (t) => {
    const [sender, replica] = [await t.connect(), await t.connect()];
    await consume(replica, t.group('billing'));
    await replica.close();
    for (const text of ['a', 'b', 'end']) await sender.publish(t.event, packet(text));

    assert.deepEqual(await (await consume(await t.connect(), t.group('billing'))).before('end'), ['a', 'b']);
  });

  it("keeps one group's retry from the other groups, its lane and listeners", async (t) => {
    const connection = await t.connect();
    const lane = { ...t.group('billing'), lane: 'suspect' as const };
    const [billing, suspects] = [await consume(connection, t.group('billing')), await consume(connection, lane)];
    const others = [await consume(connection, t.group('mail')), await listen(connection, t.event, true)];
    await connection.enqueue(t.group('billing'), packet('retry'));
    await billing.received(1);
    await connection.publish(t.event, packet('end'));
    await connection.enqueue(lane, packet('suspect'));

    assert.deepEqual(await billing.before('end'), ['retry']);
    assert.equal(billing.deliveries[0]!.topic, t.event);
    assert.deepEqual(await suspects.before('suspect'), []);
    for (const other of others) assert.deepEqual(await other.before('end'), []);
  });

  onlyIf(capabilities.inspection, it)('stops collecting for a deleted group alone', async (t) => {
    const connection = await t.connect();
    for (const name of ['retired', 'kept']) await (await consume(connection, t.group(name))).intake.stop();
    await connection.publish(t.event, packet('before'));
    await connection.inspection!.delete(t.group('retired'));
    await connection.publish(t.event, packet('after'));

    const [revived, kept] = [await consume(connection, t.group('retired')), await consume(connection, t.group('kept'))];
    await connection.publish(t.event, packet('end'));
    assert.deepEqual(await revived.before('end'), []);
    assert.deepEqual(await kept.before('end'), ['before', 'after']);
  });
}
