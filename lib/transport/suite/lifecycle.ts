import assert from 'node:assert/strict';
import { isBrokerFault } from '../broker-fault.js';
import type { Connection } from '../connection.js';
import type { TransportDefinition } from '../definition.js';
import { onlyIf, type Fixture, type Register } from './fixture.js';
import { browseAll, consume, hold, Inbox, listen, numbered, packet } from './inbox.js';
import { until } from './test-tools.js';

export function lifecycle(it: Register, transport: TransportDefinition): void {
  const { capabilities } = transport;
  const itOverNetwork = onlyIf(transport.schemes.length > 0, it);

  async function assertEveryCallRejects(t: Fixture, connection: Connection): Promise<void> {
    const { delays, inspection } = connection;
    const calls = await Promise.allSettled([
      connection.publish(t.event, packet('x')),
      connection.submit(t.tasks.topic, packet('x')),
      connection.enqueue(t.tasks, packet('x')),
      connection.listen(t.event, new Inbox()),
      connection.consume(t.tasks, 1, new Inbox()),
      connection.ping(),
      ...(delays ? [delays.enqueue(t.tasks, packet('x'), 10)] : []),
      ...(inspection
        ? [
            inspection.stats(t.tasks),
            inspection.purge(t.tasks),
            inspection.delete(t.tasks),
            browseAll(connection, t.dead),
          ]
        : []),
    ]);
    assert.deepEqual(
      calls.map(({ status }) => status),
      calls.map(() => 'rejected'),
    );
  }

  it('has the optional parts that its capabilities name', async (t) => {
    const { delays, inspection, raw } = await t.connect();
    const claimed = [capabilities.delay, capabilities.inspection, capabilities.rawAmqp];
    assert.deepEqual([delays, inspection, raw].map(Boolean), claimed.map(Boolean));
  });

  for (const end of ['close', 'destroy'] as const)
    it(`rejects every call after ${end}, which is safe to repeat`, async (t) => {
      const connection = await t.connect();
      const inboxes = [await listen(connection, t.event), await consume(connection, t.tasks)];
      await connection.ping();
      await Promise.all([connection[end](), connection[end]()]);

      await assertEveryCallRejects(t, connection);
      await connection.close();
      connection.destroy();
      for (const inbox of inboxes) await inbox.intake.stop();
      assert.deepEqual([...t.losses, ...inboxes.flatMap((inbox) => inbox.losses)], []);
    });

  itOverNetwork('gives up an attempt to connect when its signal aborts, and leaves no socket', async (t) => {
    const { proxy, url } = await t.proxy();
    proxy.stall();
    const attempt = new AbortController();
    const connecting = t.connect({ url }, attempt.signal);
    await until(() => proxy.connections > 0);
    attempt.abort();
    await assert.rejects(connecting);
    proxy.resume();
    await until(() => proxy.connections === 0);
  });

  it('flushes acks on close, and gives the unsettled back', async (t) => {
    const connection = await t.connect();
    const worker = await hold(connection, t.tasks, 200);
    await t.submit(connection, 'unsettled', ...numbered(199));
    const [, ...finished] = await worker.received(200);
    const next = await t.connect();
    const successor = await consume(next, t.tasks);
    await worker.intake.stop();
    for (const delivery of finished) delivery.ack();
    await connection.close();

    assert.equal((await successor.received(1))[0]!.redelivered, true);
    await t.submit(next, 'end');
    assert.deepEqual(await successor.before('end'), ['unsettled']);
  });

  it('has delivered whatever resolved around a close', async (t) => {
    const worker = await consume(await t.connect(), t.tasks, 100);
    const sender = await t.connect();
    await t.submit(sender, 'first');
    const sends = Promise.allSettled(numbered(500).map((text) => t.submit(sender, text).then(() => text)));
    await sender.close();

    const confirmed = (await sends).flatMap((send) => (send.status === 'fulfilled' ? [send.value] : []));
    await t.submit(await t.connect(), 'end');
    const arrived = new Set(await worker.before('end'));
    assert.deepEqual(
      ['first', ...confirmed].filter((text) => !arrived.has(text)),
      [],
    );
  });

  onlyIf(capabilities.keepsEarlyTasks, it)(
    "passes a dead worker's tasks on, whatever it settles too late",
    async (t) => {
      const connection = await t.connect();
      const worker = await hold(connection, t.tasks, 2);
      await t.submit(connection, 'a', 'b');
      const [a, b] = await worker.received(2);
      connection.destroy();
      a!.ack();
      b!.release();

      const successor = await consume(await t.connect(), t.tasks);
      assert.deepEqual(
        (await successor.received(2)).map(({ redelivered }) => redelivered),
        [true, true],
      );
      assert.deepEqual(successor.texts.sort(), ['a', 'b']);
    },
  );

  itOverNetwork('reports a cut once, before pending calls reject, and never reconnects', async (t) => {
    const { proxy, connection } = await t.connectThroughProxy();
    const worker = await hold(connection, t.tasks, 1);
    await t.submit(connection, 'running');
    const [running] = await worker.received(1);
    proxy.stall();
    const pending = [t.submit(connection, 'pending'), connection.listen(t.event, new Inbox()), connection.ping()];
    const lossesAtRejection = Promise.all(pending.map((call) => call.then(String, () => t.losses.length)));
    proxy.cut();
    proxy.resume();

    assert.deepEqual(await lossesAtRejection, [1, 1, 1]);
    running!.ack();
    await assertEveryCallRejects(t, connection);
    await worker.intake.stop();
    await connection.close();
    await until(() => proxy.connections === 0);
    assert.equal(t.losses.length, 1);
    assert.deepEqual(worker.losses, []);
  });

  itOverNetwork('answers a ping or a publish only when the broker does', async (t) => {
    const { proxy, connection } = await t.connectThroughProxy();
    const answered: string[] = [];
    proxy.stall();
    const calls = Promise.all([
      connection.ping().then(() => answered.push('ping')),
      connection.publish(t.event, packet('x')).then(() => answered.push('publish')),
    ]);
    await (await t.connect()).ping();
    assert.deepEqual(answered, []);

    proxy.resume();
    await calls;
    assert.deepEqual(answered.sort(), ['ping', 'publish']);
  });

  itOverNetwork('lets destroy end a close that a silent broker holds up', async (t) => {
    const { proxy, connection } = await t.connectThroughProxy();
    await consume(connection, t.tasks);
    proxy.stall();
    const send = assert.rejects(t.submit(connection, 'stuck'));
    const closing = connection.close();
    connection.destroy();

    await Promise.all([send, closing]);
    proxy.resume();
    await until(() => proxy.connections === 0);
    assert.deepEqual(t.losses, []);
  });

  itOverNetwork('leaves no socket open after close', async (t) => {
    const { proxy, connection } = await t.connectThroughProxy();
    await Promise.all([listen(connection, t.event), consume(connection, t.tasks)]);
    assert.ok(proxy.connections > 0);
    await connection.close();

    await until(() => proxy.connections === 0);
  });

  itOverNetwork('fails one attempt at a broker that is down, as worth another', async (t) => {
    const { proxy, url } = await t.proxy();
    await proxy.close();

    assert.equal(await t.connect({ url }).then(() => 'connected', isBrokerFault), false);
    assert.deepEqual(t.losses, []);
  });
}
