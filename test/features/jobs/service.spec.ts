import { setImmediate as nextTurn } from 'node:timers/promises';
import { Controller } from '@nestjs/common';
import { JobCancelledError, OnBatch, RequeueMessage } from 'nestjs-protobunny';
import { collect, ids } from '../../support/app.js';
import { until } from '../../support/until.js';
import { aborted, describeJobs, Done, heldRuns, Row, rows } from './support.js';

const statsOf = (bunny, expected) =>
  until(async () => {
    const stats = await bunny.getQueue(Row).getStats();
    return Object.entries(expected).every(([name, count]) => stats[name] === count);
  }, JSON.stringify(expected));

describeJobs('the order of service', (apps) => {
  it('gives the keys their turns, oldest first within each', async () => {
    const { bunny } = await apps.start();
    await bunny.publishMany([...rows(ids(500), 'big'), ...rows(ids(2), 'small')]);
    const seen = await collect(bunny, Row, { concurrency: 1 }, ({ tenant, id }) => `${tenant} ${Number(id)}`);
    await until(() => seen.length >= 5);
    expect(seen.slice(0, 4).sort()).toEqual(['big 0', 'big 1', 'small 0', 'small 1']);
    expect(seen[4]).toBe('big 2');
  });

  it('weighs the priorities, so that none starves', async () => {
    const { bunny } = await apps.start();
    for (const priority of ['low', 'normal', 'high'])
      await bunny.startAll(rows(Array(60).fill(priority)), { priority });
    const seen = await collect(bunny, Row, { concurrency: 1 });
    await until(() => seen.length >= 50);
    const counts = ['high', 'normal', 'low'].map(
      (priority) => seen.slice(0, 50).filter((id) => id === priority).length,
    );
    expect([seen[0], counts]).toEqual(['high', [40, 8, 2]]);
  });

  it('passes no limit over replicas, and applies a new one to the backlog', async () => {
    const replicas = [await apps.start(), await apps.start()];
    const { bunny } = replicas[0];
    const held = heldRuns();
    const subscribe = (limit) =>
      Promise.all(replicas.map((each) => each.bunny.subscribe(Row, held.handler, { limit })));
    await bunny.publishMany(['a', 'b', 'c'].flatMap((tenant) => rows(ids(10), tenant)));
    const perKey = () =>
      ['a', 'b', 'c'].map((key) => held.running.filter(({ message }) => message.tenant === key).length);

    const first = await subscribe({ total: 5, perKey: 2 });
    await until(() => held.running.length === 5);
    held.running[0].end();
    await until(() => held.runs.length === 6);
    await statsOf(bunny, { running: 5, waiting: 24 });
    expect(perKey().sort()).toEqual([1, 2, 2]);

    await Promise.all(first.map((each) => each.unsubscribe()));
    await subscribe({ perKey: 3 });
    await until(() => held.running.length === 9);
    await statsOf(bunny, { running: 9 });
    expect(perKey()).toEqual([3, 3, 3]);
    held.endAll();
    await until(() => held.runs.length === 30);
  });

  it('runs the jobs of a key one at a time and in order, through retries and over replicas', async () => {
    const replicas = [await apps.start(), await apps.start()];
    const [seen, running, overlaps] = [{ a: [], b: [], c: [] }, new Set(), []];
    const handler = async ({ tenant, id }, { attempt }) => {
      if (running.has(tenant)) overlaps.push(id);
      running.add(tenant);
      await nextTurn();
      running.delete(tenant);
      if (id % 7 === 0 && attempt === 1) throw new Error('once');
      seen[tenant].push(id);
    };
    for (const { bunny } of replicas)
      await bunny.subscribe(Row, handler, { ordered: true, retry: { attempts: 2, delay: 10 } });
    const priorityOf = (id) => ['low', 'high'][id % 2];
    await Promise.all(
      ids(30).flatMap((id) =>
        Object.keys(seen).map((tenant) =>
          replicas[0].bunny.start(new Row({ tenant, id }), { priority: priorityOf(id) }),
        ),
      ),
    );
    await until(() => Object.values(seen).flat().length === 90);
    expect([seen, overlaps]).toEqual([{ a: ids(30), b: ids(30), c: ids(30) }, []]);
  });

  it('gives back what it took ahead once its runs turn slow', async () => {
    const { bunny } = await apps.start();
    const held = heldRuns();
    await bunny.publishMany(rows(ids(3_000)));
    await bunny.subscribe(Row, (row, ctx) => (row.id < 2_500 ? undefined : held.handler(row, ctx)), { concurrency: 2 });
    await statsOf(bunny, { running: 2, waiting: 498 });
    held.endAll();
    await until(() => held.runs.length === 500);
    expect(new Set(held.runs.map(({ message }) => message.id)).size).toBe(500);
  });

  it('starts none while paused, and lets others run while one asks to come again', async () => {
    const [{ bunny }, worker] = [await apps.start(), await apps.start()];
    const [queue, seen] = [bunny.getQueue(Row), []];
    const handler = ({ id }) => {
      if (id === 'later' && !seen.includes('first')) throw new RequeueMessage('not yet', { delay: 0 });
      seen.push(id);
    };
    await worker.bunny.subscribe(Row, handler, { concurrency: 1 });
    await queue.pause();
    await statsOf(bunny, { consumers: 0 });
    await bunny.publishMany(rows(['later', 'first']));
    expect(await queue.getStats()).toMatchObject({ waiting: 2, paused: true });
    await queue.resume();
    await until(() => seen.length === 2);
    expect(seen).toEqual(['first', 'later']);
  });

  it('runs in batches, each job with its own end', async () => {
    const sizes = [];
    @Controller()
    class Rows {
      @OnBatch(Row, { size: 5, wait: 20, limit: { perKey: 3 } })
      save(batch) {
        sizes.push(batch.length);
        return batch.map(({ id }) => `saved ${id}`);
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Rows] });
    const jobs = await Promise.all(rows(ids(7)).map((row) => bunny.start(row)));
    const ended = await Promise.all(jobs.map(({ id }) => bunny.getQueue(Row).waitForJob(id)));
    expect(ended.map(({ reply }) => reply)).toEqual(ids(7).map((id) => `saved ${id}`));
    expect(Math.max(...sizes)).toBe(3);
  });
});

describeJobs('cancelling', (apps) => {
  it('keeps a job that has not started from running, by id or by key', async () => {
    const { bunny } = await apps.start();
    const queue = bunny.getQueue(Row);
    const delayed = await bunny.start(new Row({ tenant: 'b', id: 'delayed' }), { delay: 600_000 });
    await bunny.publishMany([...rows(ids(1_500), 'a'), ...rows(['kept'], 'b')]);
    const waiting = queue.waitForJob(delayed.id);

    expect([await queue.cancelJob(delayed.id), await queue.cancelJob(delayed.id)]).toEqual([true, false]);
    expect(await waiting).toMatchObject({ state: 'cancelled', attempts: 0 });
    expect(await queue.cancelJobs({ key: 'a' })).toBe(1_500);
    const seen = await collect(bunny, Row);
    await until(() => seen.length > 0);
    await statsOf(bunny, { waiting: 0, running: 0 });
    expect(seen).toEqual(['kept']);
  });

  it('aborts a running one on another replica, which is cancelled if it throws and has succeeded if it returns', async () => {
    const [{ bunny }, worker] = [await apps.start(), await apps.start()];
    const [queue, reasons] = [bunny.getQueue(Row), []];
    let runs = 0;
    const handler = async ({ id }, { signal }) => {
      runs++;
      reasons.push(await aborted(signal));
      if (id === 'throws') signal.throwIfAborted();
      return 'partial';
    };
    await worker.bunny.subscribe(Row, handler, { retry: { attempts: 3, delay: 0 } });
    const jobs = await Promise.all(rows(['throws', 'returns']).map((row) => bunny.start(row)));
    await until(() => runs === 2);

    expect(await Promise.all(jobs.map(({ id }) => queue.cancelJob(id)))).toEqual([true, true]);
    expect(await Promise.all(jobs.map(({ id }) => queue.waitForJob(id)))).toMatchObject([
      { state: 'cancelled', attempts: 1, error: undefined },
      { state: 'succeeded', reply: 'partial' },
    ]);
    expect(reasons).toEqual([expect.any(JobCancelledError), expect.any(JobCancelledError)]);
    expect([runs, apps.logger.lines.error]).toEqual([2, []]);
  });
});

describeJobs('starting a job twice', (apps) => {
  it('gives the first for its id, also once that has ended', async () => {
    const { bunny } = await apps.start();
    const start = (id) => bunny.start(new Row({ id }), { id: 'one' });
    expect(await Promise.all([start('a'), start('b')])).toMatchObject([
      { isNew: true },
      { isNew: false, message: { id: 'a' } },
    ]);
    const seen = await collect(bunny, Row);
    await bunny.getQueue(Row).waitForJob('one');
    expect([await start('c'), seen]).toMatchObject([{ isNew: false, state: 'succeeded' }, ['a']]);
  });

  it('gives the first for its unique value, from any replica, until that has ended', async () => {
    const replicas = [await apps.start(), await apps.start()];
    const { bunny } = replicas[0];
    const jobs = await Promise.all(ids(20).map((id) => replicas[id % 2].bunny.start(new Row({ id }), { unique: 7 })));
    expect([new Set(jobs.map(({ id }) => id)).size, jobs.filter(({ isNew }) => isNew).length]).toEqual([1, 1]);
    expect(await bunny.start(new Done(), { unique: 7 })).toMatchObject({ isNew: true });
    await bunny.getQueue(Row).cancelJob(jobs[0].id);
    expect(await bunny.start(new Row(), { unique: 7 })).toMatchObject({ isNew: true });
  });

  it('debounces: the newest message wins, and starts during a run cause one more, after it', async () => {
    const { bunny } = await apps.start();
    const [queue, held] = [bunny.getQueue(Row), heldRuns()];
    const start = (id, wait) => bunny.start(new Row({ id }), { unique: 'u', debounce: { wait } });
    await bunny.subscribe(Row, held.handler);
    const first = await start('a', 600_000);
    expect(await start('b', 0)).toMatchObject({ id: first.id, isNew: false, message: { id: 'b' } });
    await until(() => held.runs.length === 1);

    const [second, third] = [await start('c', 0), await start('d', 0)];
    expect([second, third]).toMatchObject([{ isNew: true }, { isNew: false, id: second.id }]);
    await bunny.start(new Row({ id: 'other' }));
    await until(() => held.runs.length === 2);
    expect(await queue.getJob(second.id)).toMatchObject({ state: 'delayed' });
    held.endAll();
    await queue.waitForJob(second.id);
    expect(held.runs.map(({ message }) => message.id)).toEqual(['b', 'other', 'd']);
  });
});

describeJobs('a set', (apps) => {
  const thens = (bunny) => collect(bunny, Done, undefined, (_, ctx) => ctx.jobSet);

  it('starts its then once, when each job has ended in any way', async () => {
    const replicas = [await apps.start(), await apps.start()];
    const { bunny } = replicas[0];
    const seen = await thens(bunny);
    const set = await bunny.startAll([...rows(ids(2_500)), ...rows(['x'], 'gone')], { then: new Done() });
    expect(set).toEqual({ id: expect.any(String), total: 2_501, succeeded: 0, failed: 0, cancelled: 0, isNew: true });
    await bunny.getQueue(Row).cancelJobs({ key: 'gone' });
    for (const each of replicas)
      await each.bunny.subscribe(Row, ({ id }) => (id % 1_000 ? undefined : new Error('no')));

    await until(() => seen.length > 0);
    const counts = { id: set.id, total: 2_501, succeeded: 2_497, failed: 3, cancelled: 1 };
    expect(await bunny.getJobSet(set.id)).toEqual(counts);
    expect([seen, (await bunny.getQueue(Done).getJobs()).length]).toEqual([[counts], 1]);
    expect([await bunny.getJobSet('none'), await bunny.cancelJobSet(set.id)]).toEqual([undefined, false]);
  });

  it('starts its then at once if it is empty, nothing if one is wrong, and nothing twice for its id', async () => {
    const { bunny } = await apps.start();
    const seen = await thens(bunny);
    await expect(bunny.startAll([new Row(), new Row({ id: 5 })], { then: new Done() })).rejects.toThrow('Row.id');
    await bunny.startAll([], { id: 'set', then: new Done() });
    expect(await bunny.startAll(rows(['a']), { id: 'set', then: new Done() })).toMatchObject({ id: 'set', total: 0 });
    await until(() => seen.length > 0);
    expect([seen, await bunny.getQueue(Row).getJobs()]).toMatchObject([[{ total: 0 }], []]);
  });

  it.each(['its first failure', 'cancelJobSet'])('is cancelled by %s, with its running jobs', async (cause) => {
    const { bunny } = await apps.start();
    const [seen, ran] = [await thens(bunny), []];
    const set = await bunny.startAll(rows(ids(50)), { then: new Done(), onFailure: 'cancel' });
    const handler = async ({ id }, { signal }) => {
      if (ran.push(id) === 2 && cause !== 'cancelJobSet') throw new Error('no');
      throw await aborted(signal);
    };
    // Without the limit, the worker may take a third job ahead before the failure is stored.
    await bunny.subscribe(Row, handler, { concurrency: 2, limit: { total: 2 } });
    await until(() => ran.length === 2);
    if (cause === 'cancelJobSet') expect(await bunny.cancelJobSet(set.id)).toBe(true);

    await until(() => seen.length > 0);
    const failed = cause === 'cancelJobSet' ? 0 : 1;
    expect([seen, ran]).toMatchObject([[{ succeeded: 0, failed, cancelled: 50 - failed }], ids(2)]);
  });

  it('sends each job through the middleware', async () => {
    const publish = (outgoing, next) => ((outgoing.headers.by = 'middleware'), next());
    const { bunny } = await apps.start({ middleware: [{ publish }] });
    const headersOf = (type) => collect(bunny, type, undefined, (_, ctx) => ctx.headers);
    const seen = [await headersOf(Row), await headersOf(Done)];
    await bunny.startAll(rows(['a']), { then: new Done(), headers: { by: 'caller', to: 'all' } });
    await until(() => seen[1].length > 0);
    expect(seen).toEqual(Array(2).fill([{ by: 'middleware', to: 'all' }]));
  });
});
