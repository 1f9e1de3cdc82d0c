import { isBrokerFault } from '../../../lib/transports/broker-fault.js';
import { createTransport } from '../../../lib/transports/create-transport.js';
import type { Connection } from '../../../lib/transports/transport.js';
import { transportSettings, type Target } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';
import { browseAll, consume, type Harness, hold, Inbox, itIf, listen, numbered, packet } from '../harness.js';

export function lifecycle(t: Harness, { backend, capabilities }: Target): void {
  const itOverNetwork = itIf(backend !== 'memory');

  async function expectEveryCallToReject(connection: Connection): Promise<void> {
    const calls = await Promise.allSettled([
      connection.publish(t.event, packet('x')),
      connection.submit(t.tasks.topic, packet('x')),
      connection.enqueue(t.tasks, packet('x')),
      connection.enqueue(t.tasks, packet('x'), 10),
      connection.listen(t.event, new Inbox()),
      connection.consume(t.tasks, 1, new Inbox()),
      connection.stats(t.tasks),
      browseAll(connection, t.dead),
      connection.purge(t.tasks),
      connection.deleteQueue(t.tasks),
      connection.ping(),
    ]);
    expect(calls.map(({ status }) => status)).toEqual(calls.map(() => 'rejected'));
  }

  it.each(['close', 'destroy'] as const)('rejects every call after %s, which is safe to repeat', async (end) => {
    const connection = await t.connect();
    const inboxes = [await listen(connection, t.event), await consume(connection, t.tasks)];
    await connection.ping();
    await Promise.all([connection[end](), connection[end]()]);

    await expectEveryCallToReject(connection);
    await connection.close();
    connection.destroy();
    for (const inbox of inboxes) await inbox.intake.stop();
    expect([...t.losses, ...inboxes.flatMap((inbox) => inbox.losses)]).toEqual([]);
  });

  itOverNetwork('gives up an attempt to connect when its signal aborts, and leaves no socket', async () => {
    const { proxy, url } = await t.proxy();
    proxy.stall();
    const attempt = new AbortController();
    const connecting = createTransport(transportSettings({ backend, url })).connect(() => undefined, attempt.signal);
    await until(() => proxy.connections > 0);
    attempt.abort();
    await expect(connecting).rejects.toBeDefined();
    proxy.resume();
    await until(() => proxy.connections === 0);
  });

  it('flushes acks on close, and gives the unsettled back', async () => {
    const connection = await t.connect();
    const worker = await hold(connection, t.tasks, 200);
    await t.submit(connection, 'unsettled', ...numbered(199));
    const [, ...finished] = await worker.received(200);
    const next = await t.connect();
    const successor = await consume(next, t.tasks);
    await worker.intake.stop();
    for (const delivery of finished) delivery.ack();
    await connection.close();

    expect((await successor.received(1))[0]!.redelivered).toBe(true);
    await t.submit(next, 'end');
    expect(await successor.before('end')).toEqual(['unsettled']);
  });

  it('has delivered whatever resolved around a close', async () => {
    const worker = await consume(await t.connect(), t.tasks, 100);
    const sender = await t.connect();
    await t.submit(sender, 'first');
    const sends = Promise.allSettled(numbered(500).map((text) => t.submit(sender, text).then(() => text)));
    await sender.close();

    const confirmed = (await sends).flatMap((send) => (send.status === 'fulfilled' ? [send.value] : []));
    await t.submit(await t.connect(), 'end');
    expect(await worker.before('end')).toEqual(expect.arrayContaining(['first', ...confirmed]));
  });

  itIf(capabilities.keepsEarlyTasks)("passes a dead worker's tasks on, whatever it settles too late", async () => {
    const connection = await t.connect();
    const worker = await hold(connection, t.tasks, 2);
    await t.submit(connection, 'a', 'b');
    const [a, b] = await worker.received(2);
    connection.destroy();
    a!.ack();
    b!.release();

    const successor = await consume(await t.connect(), t.tasks);
    expect((await successor.received(2)).map(({ redelivered }) => redelivered)).toEqual([true, true]);
    expect(successor.texts.sort()).toEqual(['a', 'b']);
  });

  itOverNetwork('reports a cut once, before pending calls reject, and never reconnects', async () => {
    const { proxy, connection } = await t.connectThroughProxy();
    const worker = await hold(connection, t.tasks, 1);
    await t.submit(connection, 'running');
    const [running] = await worker.received(1);
    proxy.stall();
    const pending = [t.submit(connection, 'pending'), connection.listen(t.event, new Inbox()), connection.ping()];
    const lossesAtRejection = Promise.all(pending.map((call) => call.then(String, () => t.losses.length)));
    proxy.cut();
    proxy.resume();

    expect(await lossesAtRejection).toEqual([1, 1, 1]);
    running!.ack();
    await expectEveryCallToReject(connection);
    await worker.intake.stop();
    await connection.close();
    await until(() => proxy.connections === 0);
    expect(t.losses).toHaveLength(1);
    expect(worker.losses).toEqual([]);
  });

  itOverNetwork('answers a ping or a publish only when the broker does', async () => {
    const { proxy, connection } = await t.connectThroughProxy();
    const answered: string[] = [];
    proxy.stall();
    const calls = Promise.all([
      connection.ping().then(() => answered.push('ping')),
      connection.publish(t.event, packet('x')).then(() => answered.push('publish')),
    ]);
    await (await t.connect()).ping();
    expect(answered).toEqual([]);

    proxy.resume();
    await calls;
    expect(answered.sort()).toEqual(['ping', 'publish']);
  });

  itOverNetwork('lets destroy end a close that a silent broker holds up', async () => {
    const { proxy, connection } = await t.connectThroughProxy();
    await consume(connection, t.tasks);
    proxy.stall();
    const send = expect(t.submit(connection, 'stuck')).rejects.toThrow();
    const closing = connection.close();
    connection.destroy();

    await Promise.all([send, closing]);
    proxy.resume();
    await until(() => proxy.connections === 0);
    expect(t.losses).toEqual([]);
  });

  itOverNetwork('leaves no socket open after close', async () => {
    const { proxy, connection } = await t.connectThroughProxy();
    await Promise.all([listen(connection, t.event), consume(connection, t.tasks)]);
    expect(proxy.connections).toBeGreaterThan(0);
    await connection.close();

    await until(() => proxy.connections === 0);
  });

  itOverNetwork('fails one attempt at a broker that is down, as worth another', async () => {
    const { proxy, url } = await t.proxy();
    await proxy.close();

    expect(await t.connect({ url }).then(() => 'connected', isBrokerFault)).toBe(false);
    expect(t.losses).toEqual([]);
  });
}
