import type { Target } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { consume, type Harness, itIf, listen, numbered, packet } from '../harness.js';

export function groups(t: Harness, { capabilities }: Target): void {
  it('gives each group one copy across its replicas, and listeners theirs', async () => {
    const [sender, first, second] = [await t.connect(), await t.connect(), await t.connect()];
    const billing = [await consume(first, t.group('billing')), await consume(second, t.group('billing'))];
    const [mail, listener] = [await consume(second, t.group('mail')), await listen(first, t.event)];
    const texts = [...numbered(50), 'end'];
    await Promise.all(texts.map((text) => sender.publish(t.event, packet(text))));

    expect(await mail.before('end')).toEqual(numbered(50));
    expect(await listener.before('end')).toEqual(numbered(50));
    await until(() => billing.flatMap((replica) => replica.texts).length >= texts.length);
    expect(billing.flatMap((replica) => replica.texts).sort()).toEqual(texts.sort());
    expect(mail.deliveries[0]!.topic).toBe(t.event);
  });

  it('collects from the moment a group exists, also for a publisher that was there before', async () => {
    const sender = await t.connect();
    await sender.publish(t.event, packet('too early'));
    const group = await consume(await t.connect(), t.group('billing'));
    await sender.publish(t.event, packet('first'));
    await sender.publish(t.topic('shop.Other'), packet('another topic'));
    await sender.publish(t.event, packet('end'));

    expect(await group.before('end')).toEqual(['first']);
  });

  itIf(capabilities.keepsEarlyTasks)('keeps what is sent while the whole group is down', async () => {
    const [sender, replica] = [await t.connect(), await t.connect()];
    await consume(replica, t.group('billing'));
    await replica.close();
    for (const text of ['a', 'b', 'end']) await sender.publish(t.event, packet(text));

    expect(await (await consume(await t.connect(), t.group('billing'))).before('end')).toEqual(['a', 'b']);
  });

  it("keeps one group's retry from the other groups, its lane and listeners", async () => {
    const connection = await t.connect();
    const lane = { ...t.group('billing'), lane: 'suspect' as const };
    const [billing, suspects] = [await consume(connection, t.group('billing')), await consume(connection, lane)];
    const others = [await consume(connection, t.group('mail')), await listen(connection, t.event, true)];
    await connection.enqueue(t.group('billing'), packet('retry'));
    await billing.received(1);
    await connection.publish(t.event, packet('end'));
    await connection.enqueue(lane, packet('suspect'));

    expect(await billing.before('end')).toEqual(['retry']);
    expect(billing.deliveries[0]!.topic).toBe(t.event);
    expect(await suspects.before('suspect')).toEqual([]);
    for (const other of others) expect(await other.before('end')).toEqual([]);
  });

  itIf(capabilities.inspection)('stops collecting for a deleted group alone', async () => {
    const connection = await t.connect();
    for (const name of ['retired', 'kept']) await (await consume(connection, t.group(name))).intake.stop();
    await connection.publish(t.event, packet('before'));
    await connection.deleteQueue(t.group('retired'));
    await connection.publish(t.event, packet('after'));

    const [revived, kept] = [await consume(connection, t.group('retired')), await consume(connection, t.group('kept'))];
    await connection.publish(t.event, packet('end'));
    expect(await revived.before('end')).toEqual([]);
    expect(await kept.before('end')).toEqual(['before', 'after']);
  });
}
