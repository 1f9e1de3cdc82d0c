import { Controller } from '@nestjs/common';
import { OnMessage, OnResult, Result, ReturnCode } from 'nestjs-protobunny';
import * as messages from '../../fixtures/generated/index.js';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collectResults, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

describeBackends('results', (target) => {
  const apps = useApps(target.options);

  it.each([Order, Pack])('publishes the result that a handler of %p returns, and no other value', async (Type) => {
    const seen = [];
    @Controller()
    class Both {
      @OnMessage(Type, { concurrency: 1 }) work(message) {
        return message.id === 'quiet' ? { not: 'a result' } : message.makeResult({ returnValue: { big: 2n ** 70n } });
      }
      @OnResult(Type) listen(result: Result) {
        seen.push(result);
        return result;
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Both] });
    await bunny.publishMany([new Type({ id: 'quiet' }), new Type({ id: 'loud' })]);
    await until(() => seen.length === 1);
    await bunny.publishResult(new Type({ id: 'end' }).makeResult());
    await until(() => seen.length >= 2);
    expect(seen.map(({ source }) => source.id)).toEqual(['loud', 'end']);
    expect(seen[0]).toMatchObject({ returnCode: ReturnCode.SUCCESS, returnValue: { big: 2n ** 70n } });
    expect(seen[0].source).toBeInstanceOf(Type);
  });

  it.each([Order, Pack])('publishes one FAILURE and logs once when a handler of %p throws', async (Type) => {
    @Controller()
    class Failing {
      @OnMessage(Type) work() {
        throw new Error('out of boxes é');
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Failing] });
    const seen = [];
    await bunny.subscribeResults(Type, (result, { correlationId }) => seen.push({ ...result, correlationId }));
    await bunny.publish(new Type({ id: 'a' }), { correlationId: 'c-1' });
    await until(() => seen.length === 1);
    expect(seen).toMatchObject([
      { returnCode: ReturnCode.FAILURE, error: 'out of boxes é', source: { id: 'a' }, correlationId: 'c-1' },
    ]);
    expect(apps.logger.lines.error).toEqual([expect.stringMatching(/^Failing\.work failed on .*: out of boxes é/)]);
  });

  it("gives a package's listener the results of its broadcasts and tasks, and no message", async () => {
    const { bunny } = await apps.start();
    const seen = await collectResults(bunny, messages.shop);
    await bunny.publish(new Order());
    await bunny.publishResult(new messages.tests.Probe().makeResult());
    await bunny.publishResult(new Order().makeResult());
    await bunny.publishResult(new Pack().makeResult());
    await until(() => seen.length >= 2);
    expect(seen.map(({ source }) => source.constructor)).toEqual([Order, Pack]);
  });

  it('keeps a task whose result can never be sent as a dead letter, and tells the listeners', async () => {
    const { bunny } = await apps.start({ maxMessageSize: 600, retry: { attempts: 3, delay: 0 } });
    const runs = [];
    const work = (task) => (runs.push(task.id), task.makeResult({ returnValue: task.id.repeat(200) }));
    await bunny.subscribe(Pack, work, { concurrency: 1 });
    const results = await collectResults(bunny, Pack);
    await bunny.publishMany([new Pack({ id: 'large' }), new Pack({ id: 's' })]);
    await until(() => results.length === 2);
    expect(runs).toEqual(['large', 's']);
    expect(results.find(({ source }) => source.id === 'large').error).toMatch('result cannot be sent');
    expect(apps.logger.lines.error).toEqual([expect.stringMatching(/result cannot be sent.*maxMessageSize.*letter/)]);
  });

  it('gives the same result of the same message the same id, and any other result another', async () => {
    const { bunny } = await apps.start();
    const seen = [];
    await bunny.subscribeResults(Pack, (result, { messageId }) => void seen.push([result.returnCode, messageId]));
    const work = async (task, context) => {
      if (task.id === 'fails') throw new Error(`at ${performance.now()}`);
      for (const percent of task.id === 'reports' ? [1, 2] : []) await context.progress(percent);
      return task.makeResult({ returnValue: performance.now() });
    };
    await bunny.subscribe(Pack, work);
    async function idsOf(id, messageId, count = 1) {
      await bunny.publish(new Pack({ id }), { messageId });
      await until(() => seen.length === count);
      return seen
        .splice(0)
        .sort()
        .map(([, resultId]) => resultId);
    }

    const runs = [
      ['fails', 'a'],
      ['succeeds', 'a'],
      ['succeeds', 'b'],
      ['reports', 'c', 3],
    ];
    const [first, again] = [[], []];
    for (const list of [first, again]) for (const run of runs) list.push(...(await idsOf(...run)));
    expect(again).toEqual(first);
    expect(new Set(first).size).toBe(6);
  });

  it('gives the results of two groups for one broadcast different ids', async () => {
    const { bunny } = await apps.start();
    const seen = [];
    await bunny.subscribeResults(Order, (_, { messageId }) => void seen.push(messageId));
    for (const group of ['billing', 'mail']) await bunny.subscribe(Order, (order) => order.makeResult(), { group });
    await bunny.publish(new Order());
    await until(() => seen.length === 2);
    expect(seen[0]).not.toBe(seen[1]);
  });
});
