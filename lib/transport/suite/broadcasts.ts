import assert from 'node:assert/strict';
import type { TransportDefinition } from '../definition.js';
import { onlyIf, type Register } from './fixture.js';
import { consume, Inbox, listen, numbered, packet } from './inbox.js';
import { assertHas } from './test-tools.js';

const TOPICS = ['shop', 'shop.Order', 'shop.Order.result', 'shop.eu.Order', 'shopping.Order', 'mail.Sent'];

const PATTERNS: [string, string[]][] = [
  ['shop.Order', ['shop.Order']],
  ['shop.*', ['shop.Order']],
  ['*.Order', ['shop.Order', 'shopping.Order']],
  ['shop.#', ['shop', 'shop.Order', 'shop.Order.result', 'shop.eu.Order']],
  ['shop.#.Order', ['shop.Order', 'shop.eu.Order']],
  ['#.result', ['shop.Order.result']],
  ['#.*.#', TOPICS],
  ['#', TOPICS],
];

export function broadcasts(it: Register, transport: TransportDefinition): void {
  const { capabilities } = transport;
  it('gives every listener a copy, once and in order', async (t) => {
    const [sender, other] = [await t.connect(), await t.connect()];
    const inboxes = [await listen(sender, t.event), await listen(other, t.event), await listen(other, t.event)];
    await Promise.all([...numbered(600), 'end'].map((text) => sender.publish(t.event, packet(text))));

    for (const inbox of inboxes) {
      assert.deepEqual(await inbox.before('end'), numbered(600));
      assertHas(inbox.deliveries[0], { topic: t.event, redelivered: false });
    }
  });

  it('keeps the order of calls across topics', async (t) => {
    const connection = await t.connect();
    const inbox = await listen(connection, t.topic('#'));
    const texts = [...numbered(60), 'end'];
    await Promise.all(texts.map((text, index) => connection.publish(t.topic(`shop.T${index % 3}`), packet(text))));

    assert.deepEqual(await inbox.before('end'), numbered(60));
  });

  it('matches overlapping patterns by AMQP rules', async (t) => {
    const connection = await t.connect();
    const inboxes = await Promise.all(PATTERNS.map(([pattern]) => listen(connection, t.topic(pattern))));
    for (const text of ['sample', 'end']) {
      for (const topic of TOPICS) await connection.publish(t.topic(topic), packet(text));
    }

    for (const [index, [pattern, expected]] of PATTERNS.entries()) {
      const inbox = inboxes[index]!;
      const { length } = await inbox.before('end');
      const topics = inbox.deliveries.slice(0, length).map(({ topic }) => topic);
      assert.deepEqual({ pattern, topics }, { pattern, topics: expected.map((topic) => t.topic(topic)) });
    }
  });

  it('keeps nothing for a listener that comes later', async (t) => {
    const connection = await t.connect();
    await connection.publish(t.event, packet('unheard'));
    const inbox = await listen(connection, t.event);
    await connection.publish(t.event, packet('end'));

    assert.deepEqual(await inbox.before('end'), []);
  });

  it('delivers on a transient topic', async (t) => {
    const [sender, receiver] = [await t.connect(), await t.connect()];
    const topic = t.topic('_reply.0a1b');
    const inbox = await listen(receiver, topic);
    await sender.publish(topic, packet('answer', { correlationId: '7' }), true);

    assertHas((await inbox.received(1))[0], { topic, packet: { correlationId: '7' } });
  });

  it('stops one listener and leaves its twin', async (t) => {
    const connection = await t.connect();
    const [stopped, twin] = [await listen(connection, t.event), await listen(connection, t.event)];
    await Promise.all([stopped.intake.stop(), stopped.intake.stop()]);
    await stopped.intake.stop();
    await connection.publish(t.event, packet('after'));

    await twin.received(1);
    await connection.ping();
    assert.deepEqual(stopped.texts, []);
    assert.deepEqual(stopped.losses, []);
  });

  it('shows tasks to a listener that asks, without taking them from the worker', async (t) => {
    const connection = await t.connect();
    const logger = await listen(connection, t.topic('#'), true);
    const worker = await consume(connection, t.tasks);
    await t.submit(connection, 'a', 'b', 'end');

    assert.deepEqual(await logger.before('end'), ['a', 'b']);
    assert.equal(logger.deliveries[0]!.topic, t.tasks.topic);
    assert.deepEqual(await worker.before('end'), ['a', 'b']);
  });

  it("treats a task's result as a broadcast", async (t) => {
    const connection = await t.connect();
    const topic = `${t.tasks.topic}.result`;
    const inboxes = [await listen(connection, topic), await listen(connection, t.topic('#'), true)];
    await connection.publish(topic, packet('done'));
    await connection.publish(topic, packet('end'));

    for (const inbox of inboxes) assert.deepEqual(await inbox.before('end'), ['done']);
  });

  onlyIf(capabilities.broadcastBackpressure, it)('leaves the backlog of a slow listener in the broker', async (t) => {
    const connection = await t.connect();
    const slow = new Inbox(true);
    await connection.listen(t.event, slow);
    const quick = await listen(connection, t.event);
    await Promise.all([...numbered(2000), 'end'].map((text) => connection.publish(t.event, packet(text))));
    await quick.before('end');
    assert.ok(slow.deliveries.length < 2000);

    slow.holding = false;
    for (const delivery of slow.deliveries) delivery.ack();
    assert.deepEqual(await slow.before('end'), numbered(2000));
  });
}
