import type { Target } from '../../support/brokers/index.js';
import { consume, type Harness, Inbox, itIf, listen, numbered, packet } from '../harness.js';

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

export function broadcasts(t: Harness, { capabilities }: Target): void {
  it('gives every listener a copy, once and in order', async () => {
    const [sender, other] = [await t.connect(), await t.connect()];
    const inboxes = [await listen(sender, t.event), await listen(other, t.event), await listen(other, t.event)];
    await Promise.all([...numbered(600), 'end'].map((text) => sender.publish(t.event, packet(text))));

    for (const inbox of inboxes) {
      expect(await inbox.before('end')).toEqual(numbered(600));
      expect(inbox.deliveries[0]).toMatchObject({ topic: t.event, redelivered: false });
    }
  });

  it('keeps the order of calls across topics', async () => {
    const connection = await t.connect();
    const inbox = await listen(connection, t.topic('#'));
    const texts = [...numbered(60), 'end'];
    await Promise.all(texts.map((text, index) => connection.publish(t.topic(`shop.T${index % 3}`), packet(text))));

    expect(await inbox.before('end')).toEqual(numbered(60));
  });

  it('matches overlapping patterns by AMQP rules', async () => {
    const connection = await t.connect();
    const inboxes = await Promise.all(PATTERNS.map(([pattern]) => listen(connection, t.topic(pattern))));
    for (const text of ['sample', 'end']) {
      for (const topic of TOPICS) await connection.publish(t.topic(topic), packet(text));
    }

    for (const [index, [pattern, expected]] of PATTERNS.entries()) {
      const inbox = inboxes[index]!;
      const { length } = await inbox.before('end');
      const topics = inbox.deliveries.slice(0, length).map(({ topic }) => topic);
      expect({ pattern, topics }).toEqual({ pattern, topics: expected.map((topic) => t.topic(topic)) });
    }
  });

  it('keeps nothing for a listener that comes later', async () => {
    const connection = await t.connect();
    await connection.publish(t.event, packet('unheard'));
    const inbox = await listen(connection, t.event);
    await connection.publish(t.event, packet('end'));

    expect(await inbox.before('end')).toEqual([]);
  });

  it('delivers on a transient topic', async () => {
    const [sender, receiver] = [await t.connect(), await t.connect()];
    const topic = t.topic('_reply.0a1b');
    const inbox = await listen(receiver, topic);
    await sender.publish(topic, packet('answer', { correlationId: '7' }), true);

    expect((await inbox.received(1))[0]).toMatchObject({ topic, packet: { correlationId: '7' } });
  });

  it('stops one listener and leaves its twin', async () => {
    const connection = await t.connect();
    const [stopped, twin] = [await listen(connection, t.event), await listen(connection, t.event)];
    await Promise.all([stopped.intake.stop(), stopped.intake.stop()]);
    await stopped.intake.stop();
    await connection.publish(t.event, packet('after'));

    await twin.received(1);
    await connection.ping();
    expect(stopped.texts).toEqual([]);
    expect(stopped.losses).toEqual([]);
  });

  it('shows tasks to a listener that asks, without taking them from the worker', async () => {
    const connection = await t.connect();
    const logger = await listen(connection, t.topic('#'), true);
    const worker = await consume(connection, t.tasks);
    await t.submit(connection, 'a', 'b', 'end');

    expect(await logger.before('end')).toEqual(['a', 'b']);
    expect(logger.deliveries[0]!.topic).toBe(t.tasks.topic);
    expect(await worker.before('end')).toEqual(['a', 'b']);
  });

  it("treats a task's result as a broadcast", async () => {
    const connection = await t.connect();
    const topic = `${t.tasks.topic}.result`;
    const inboxes = [await listen(connection, topic), await listen(connection, t.topic('#'), true)];
    await connection.publish(topic, packet('done'));
    await connection.publish(topic, packet('end'));

    for (const inbox of inboxes) expect(await inbox.before('end')).toEqual(['done']);
  });

  itIf(capabilities.broadcastBackpressure)('leaves the backlog of a slow listener in the broker', async () => {
    const connection = await t.connect();
    const slow = new Inbox(true);
    await connection.listen(t.event, slow);
    const quick = await listen(connection, t.event);
    await Promise.all([...numbered(2000), 'end'].map((text) => connection.publish(t.event, packet(text))));
    await quick.before('end');
    expect(slow.deliveries.length).toBeLessThan(2000);

    slow.holding = false;
    for (const delivery of slow.deliveries) delivery.ack();
    expect(await slow.before('end')).toEqual(numbered(2000));
  });
}
