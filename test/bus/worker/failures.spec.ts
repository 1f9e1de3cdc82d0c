import { RequeueMessage, ReturnCode, UnrecoverableError } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, collectResults, ids, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { withRawConnection } from '../../support/raw-connection.js';
import { until } from '../../support/until.js';

const HOUR = 3_600_000;

describeBackends('retries', (target) => {
  const apps = useApps(target.options);

  it.each([Pack, Order])('tries %p again after growing waits, then fails it once', async (Type) => {
    const { bunny } = await apps.start({ retry: { attempts: 9, delay: 100 } });
    const [runs, results, bystander] = [[], await collectResults(bunny, Type), []];
    await bunny.subscribeLogger(({ topic }) => bystander.push(topic));
    const work = (_, { attempt, messageId, headers, correlationId }) => {
      runs.push({ attempt, same: { messageId, headers, correlationId }, at: performance.now() });
      throw new Error(`attempt ${attempt}`);
    };
    await bunny.subscribe(Type, work, { retry: { attempts: 3, factor: 3 } });
    await bunny.publish(new Type(), { headers: { tenant: 'a' }, correlationId: 'c' });
    await until(() => results.length > 0 && bystander.length >= 2);

    expect(runs.map(({ attempt }) => attempt)).toEqual([1, 2, 3]);
    const same = { messageId: runs[0].same.messageId, headers: { tenant: 'a' }, correlationId: 'c' };
    expect(runs.map((run) => run.same)).toEqual([same, same, same]);
    // Only a lower bound, less the rounding of a broker's clock: a busy machine may always be later.
    expect(runs[1].at - runs[0].at).toBeGreaterThan(95);
    expect(runs[2].at - runs[1].at).toBeGreaterThan(295);
    expect(results).toMatchObject([{ returnCode: ReturnCode.FAILURE, error: 'attempt 3' }]);
    expect(apps.logger.lines.error).toEqual([expect.stringMatching('after 3 attempts: attempt 3')]);
    expect(bystander).toHaveLength(2);
  });

  it('does not retry an UnrecoverableError', async () => {
    const { bunny } = await apps.start({ retry: { attempts: 5, delay: 0 } });
    class InvalidAddress extends UnrecoverableError {}
    await bunny.subscribe(Pack, (_, { attempt }) => Promise.reject(new InvalidAddress(`attempt ${attempt}`)));
    await expect(bunny.request(new Pack())).rejects.toThrow('attempt 1');
  });

  it.each([Pack, Order])('gives a requeued %p to the same subscriber alone, as the same attempt', async (Type) => {
    const { bunny } = await apps.start({ requeueDelay: 50 });
    const [attempts, others, results] = [[], await collect(bunny, Order), await collectResults(bunny, Type)];
    await bunny.subscribe(Type, (message, { attempt }) => {
      if (attempts.push(attempt) < 4) throw new RequeueMessage();
      return message.makeResult();
    });
    await bunny.publish(new Type({ id: 'a' }));
    await until(() => results.length > 0);
    expect([attempts, others]).toEqual([[1, 1, 1, 1], Type === Order ? ['a'] : []]);
    expect([results[0].returnCode, apps.logger.lines.error]).toEqual([ReturnCode.SUCCESS, []]);
  });

  it('parks bad bytes at once and a failing task after its attempts, and handles the good one', async () => {
    const { bunny } = await apps.start();
    const runs = [];
    const work = ({ id }) => (runs.push(id), id === 'failing' && Promise.reject(new Error('boom')));
    await bunny.subscribe(Pack, work, { concurrency: 1, retry: { attempts: 2, delay: 10 } });
    await withRawConnection(apps.options(), async (connection) => {
      for (const hex of ['ffffff', '0a056162']) {
        await connection.submit(bunny.getQueue(Pack).name, { body: Buffer.from(hex, 'hex') });
      }
    });
    await bunny.publishMany([new Pack({ id: 'failing' }), new Pack({ id: 'good' })]);
    await until(() => apps.logger.lines.error.length === 3 && runs.length === 3);
    expect(runs.sort()).toEqual(['failing', 'failing', 'good']);

    const letters = await bunny.getQueue(Pack).getDeadLetters();
    expect(letters.map((letter) => ({ ...letter, body: Buffer.from(letter.body).toString('hex') }))).toMatchObject([
      { body: 'ffffff', message: undefined, attempts: 1, reason: expect.stringMatching('shop.tasks.Pack') },
      { body: '0a056162', message: undefined, attempts: 1 },
      { message: { id: 'failing' }, attempts: 2, reason: 'boom' },
    ]);
  });

  it('runs fresh tasks and short delays while 10,000 wait for a retry', async () => {
    const { bunny } = await apps.start({ publishTimeout: 120_000 });
    const state = { failed: 0, done: [] };
    const work = ({ id }) => {
      if (/^\d/.test(id)) throw new Error(`failure ${++state.failed}`);
      state.done.push(id);
    };
    await bunny.subscribe(Pack, work, { concurrency: 200, retry: { attempts: 2, delay: HOUR } });
    await bunny.publishMany(ids(10_000).map((id) => new Pack({ id })));
    await until(() => state.failed === 10_000, '10,000 failures', 120_000);
    await bunny.publish(new Pack({ id: 'delayed' }), target.capabilities.delay ? { delay: 50 } : {});
    await bunny.publish(new Pack({ id: 'fresh' }));
    await until(() => state.done.length === 2);
    expect([state.done.sort(), state.failed]).toEqual([['delayed', 'fresh'], 10_000]);
  }, 180_000);

  if (!target.capabilities.delay) {
    it('refuses a delay that the broker cannot hold', async () => {
      const { bunny } = await apps.start();
      await expect(bunny.publish(new Pack(), { delay: 5 })).rejects.toThrow(/cannot hold a delayed task/);
    });
    return;
  }

  it('keeps a waiting retry in the broker: it takes no slot, and outlives its worker', async () => {
    const first = await apps.start();
    const runs = [];
    const work = ({ id }, { attempt }) => {
      runs.push(`${id} ${attempt}`);
      if (id === 'fresh') void first.app.close();
      else throw new Error('boom');
    };
    await first.bunny.subscribe(Pack, work, { concurrency: 1, retry: { attempts: 2, delay: 2_000 } });
    await first.bunny.publishMany([new Pack({ id: 'failing' }), new Pack({ id: 'fresh' })]);
    await until(() => !first.bunny.isConnected());
    expect(runs).toEqual(['failing 1', 'fresh 1']);

    const later = await collect((await apps.start()).bunny, Pack, {}, ({ id }, { attempt }) => `${id} ${attempt}`);
    await until(() => later.length > 0);
    expect(later).toEqual(['failing 2']);
  });

  it('holds a delayed task for its time, also with no worker yet, and never behind a longer delay', async () => {
    const producer = await apps.start();
    await producer.bunny.publish(new Pack({ id: 'long' }), { delay: HOUR });
    expect(await producer.bunny.getQueue(Pack).getMessageCount()).toBe(0);
    const sentAt = performance.now();
    await producer.bunny.publish(new Pack({ id: 'short' }), { delay: 700 });
    await producer.app.close();

    const seen = await collect((await apps.start()).bunny, Pack, {}, ({ id }) => [
      id,
      performance.now() - sentAt > 695,
    ]);
    await until(() => seen.length > 0);
    expect(seen).toEqual([['short', true]]);
  });
});
