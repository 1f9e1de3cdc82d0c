import { getEventListeners } from 'node:events';
import { ConnectionError, RemoteError, RequestTimeoutError, ReturnCode } from 'nestjs-protobunny';
import { BUS } from '../../../lib/nest/tokens.js';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, collectResults, gate, ids, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { startProxy } from '../../support/proxy.js';
import { withRawConnection } from '../../support/raw-connection.js';
import { until } from '../../support/until.js';

describeBackends('requests', (target) => {
  const apps = useApps(() => ({ ...target.options(), requestTimeout: 40_000 }));

  it.each([Pack, Order])('answer each of 1,000 cold callers of %p with its own result', async (Type) => {
    await (await apps.start()).bunny.subscribe(Type, (_, { headers }) => headers.caller);
    const callers = [(await apps.start()).bunny, (await apps.start()).bunny];
    const ask = (caller, index) => callers[index % 2].request(new Type({ id: 'same' }), { headers: { caller } });
    const results = await Promise.all(ids(1000).map(ask));
    expect(results.map(({ returnValue }) => returnValue)).toEqual(ids(1000));
    expect(results[0]).toMatchObject({ returnCode: ReturnCode.SUCCESS, source: new Type({ id: 'same' }) });
  });

  it('broadcast progress and a returned Result, and keep a plain value private', async () => {
    const { bunny } = await apps.start();
    const [heard, progress] = [await collectResults(bunny, Pack), []];
    await bunny.subscribe(Pack, async (task, context) => {
      if (task.id === 'plain') return 'private';
      await context.progress({ done: 1 });
      await context.progress({ done: 2 });
      return task.makeResult({ returnValue: 'public' });
    });
    expect((await bunny.request(new Pack({ id: 'plain' }))).returnValue).toBe('private');
    const result = await bunny.request(new Pack(), { onProgress: (update) => progress.push(update) });
    expect(result.returnValue).toBe('public');
    expect(progress).toMatchObject(
      [1, 2].map((done) => ({ returnCode: ReturnCode.IN_PROGRESS, returnValue: { done } })),
    );
    await until(() => heard.length >= 3);
    expect(heard.map(({ returnValue }) => returnValue)).toEqual([{ done: 1 }, { done: 2 }, 'public']);
  });

  it("reject after the last attempt, with the handler's message and none of its stack", async () => {
    const { bunny } = await apps.start();
    function secretInternals(_, { attempt }) {
      throw new RangeError(`no boxes on attempt ${attempt}`);
    }
    await bunny.subscribe(Pack, secretInternals, { retry: { attempts: 2, delay: 10 } });
    const error = await bunny.request(new Pack({ id: 'a' })).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(RemoteError);
    expect(error).toMatchObject({ message: 'no boxes on attempt 2', topic: `${apps.prefix}.shop.tasks.Pack` });
    expect(error.result.source.id).toBe('a');
    expect(error.stack + JSON.stringify(error)).not.toMatch('secretInternals');
  });

  it('reject promptly when the answer cannot be sent, and take a result of another type', async () => {
    const { bunny } = await apps.start();
    await bunny.subscribe(Pack, ({ id }) => (id ? new Order({ amount: 1 }).makeResult({ returnValue: id }) : () => 1));
    await expect(bunny.request(new Pack())).rejects.toThrow(/The result of .*Pack was not sent/);
    expect(await bunny.request(new Pack({ id: 'a' }))).toMatchObject({
      source: new Pack({ id: 'a' }),
      returnValue: 'a',
    });
  });

  it('are not run once the time of their caller has run out', async () => {
    const { bunny } = await apps.start();
    const [runs, finish] = [[], gate()];
    await bunny.subscribe(Pack, ({ id }) => (runs.push(id), finish.opened), { concurrency: 1 });
    const first = bunny.request(new Pack({ id: 'first' }));
    await until(() => runs.length > 0);
    await expect(bunny.request(new Pack({ id: 'late' }), { timeout: 50 })).rejects.toThrow(RequestTimeoutError);
    const timedOutAt = Date.now();
    await until(() => Date.now() > timedOutAt + 2);
    finish.open();
    await Promise.all([first, bunny.request(new Pack({ id: 'last' }))]);
    expect(runs).toEqual(['first', 'last']);
  });

  it('end with the reason of an aborted signal, and send nothing for one that is aborted already', async () => {
    const { bunny } = await apps.start();
    const [runs, finish, controller] = [[], gate(), new AbortController()];
    await bunny.subscribe(Pack, ({ id }) => (runs.push(id), finish.opened), { concurrency: 1 });
    await expect(bunny.request(new Pack({ id: 'never' }), { signal: AbortSignal.abort('early') })).rejects.toBe(
      'early',
    );
    const answer = bunny.request(new Pack({ id: 'a' }), { signal: controller.signal });
    await until(() => runs.length > 0);
    controller.abort('changed my mind');
    await expect(answer).rejects.toBe('changed my mind');
    finish.open();
    expect(runs).toEqual(['a']);
  });

  it('leave nothing behind after 10,000 timeouts, and reject the one that waits at close', async () => {
    const { app, bunny } = await apps.start();
    const { signal } = new AbortController();
    const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
    const before = timers();
    const errors = await Promise.all(
      ids(10_000).map(() => bunny.request(new Order(), { timeout: 200, signal }).catch((e) => e)),
    );
    expect(errors.filter((error) => error instanceof RequestTimeoutError)).toHaveLength(10_000);
    await until(() => !app.get(BUS).link.busy);
    expect([app.get(BUS).requester.waiting, getEventListeners(signal, 'abort')]).toEqual([0, []]);
    expect(timers()).toBeLessThan(before + 100);
    expect(apps.logger.lines.warn).toEqual([]);

    const waiting = bunny.request(new Order()).catch((error) => error);
    await app.close();
    expect(await waiting).toBeInstanceOf(ConnectionError);
  });

  it('shrug off foreign bytes on the reply path, and a forged reply address', async () => {
    const { app, bunny } = await apps.start();
    const seen = await collect(bunny, Order);
    await bunny.request(new Order({ id: 'first' }));
    await withRawConnection(apps.options(), async (connection) => {
      const body = Buffer.from('plain text');
      await connection.publish(app.get(BUS).requester.inbox, { body, correlationId: 'unknown' }, true);
      const headers = { 'pb-reply-to': 'a.#/+ >', 'pb-deadline': 'soon', 'pb-attempt': '-1' };
      await connection.publish(`${apps.prefix}.shop.Order`, { body: new Order({ id: 'forged' }).toBinary(), headers });
    });
    await until(() => seen.length === 2);
    await bunny.request(new Order({ id: 'last' }));
    expect([seen, apps.logger.lines.error]).toEqual([['first', 'forged', 'last'], []]);
  });

  if (target.backend === 'memory') return;

  it('get their answer on a reply path that was rebuilt while they waited', async () => {
    const proxy = await startProxy();
    try {
      const caller = await apps.start({ url: proxy.urlFor(target.options().url) });
      const [started, finish] = [gate(), gate()];
      await (await apps.start()).bunny.subscribe(Pack, ({ id }) => (started.open(), finish.opened.then(() => id)));
      const waiting = caller.bunny.request(new Pack({ id: 'across' }));
      await started.opened;
      proxy.cut();
      await until(() => apps.logger.lines.log.some((line) => line.startsWith('Reconnected')));
      finish.open();
      expect((await waiting).returnValue).toBe('across');
      expect((await caller.bunny.request(new Pack({ id: 'after' }))).returnValue).toBe('after');
      await caller.app.close();
    } finally {
      await proxy.close();
    }
  });
});
