import { jest } from '@jest/globals';
import { Controller } from '@nestjs/common';
import { Ctx } from '@nestjs/microservices';
import { HandlerTimeoutError, OnTopic, RequeueMessage, ReturnCode } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collectResults, gate, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

const never = () => new Promise(() => undefined);

describeBackends('a timeout', (target) => {
  const apps = useApps(target.options);

  it.each([Pack, Order])('aborts each attempt at a stuck %p, and frees its slot', async (Type) => {
    const { bunny } = await apps.start({ handlerTimeout: 50 });
    const signals = [];
    const work = ({ id }, { signal }) => id === 'next' || (signals.push(signal), never());
    await bunny.subscribe(Type, work, { concurrency: 1, retry: { attempts: 2, delay: 10 } });
    await expect(bunny.request(new Type())).rejects.toThrow('did not finish within its timeout of 50 ms');
    expect((await bunny.request(new Type({ id: 'next' }))).returnValue).toBe(true);
    expect(signals.map(({ reason }) => reason instanceof HandlerTimeoutError)).toEqual([true, true]);
  });

  it.each([Pack, Order])('ignores what a %p run does late, while its retry is running', async (Type) => {
    const { bunny } = await apps.start({ handlerTimeout: 1 });
    const [results, retried, finish] = [await collectResults(bunny, Type), gate(), gate()];
    const work = async (message, context) => {
      if (context.attempt === 2) return (retried.open(context), finish.opened.then(() => message.makeResult()));
      await retried.opened;
      await context.progress('late');
      setImmediate(finish.open);
      return message.makeResult({ error: 'late' });
    };
    await bunny.subscribe(Type, work, { timeout: 1_000, retry: { attempts: 2, delay: 0 } });
    await bunny.publish(new Type());
    await until(() => results.length > 0);
    expect(results).toMatchObject([{ returnCode: ReturnCode.SUCCESS }]);
    expect([(await retried.opened).signal.aborted, apps.logger.lines.error]).toEqual([false, []]);
  });

  it.each([Pack, Order])("has RequeueMessage's own delay hold a %p back", async (Type) => {
    const { bunny } = await apps.start({ requeueDelay: 3_600_000 });
    const times = [];
    await bunny.subscribe(Type, (_, { attempt }) => {
      const delay = [300, -5][times.push(performance.now()) - 1];
      if (delay) throw new RequeueMessage('busy', { delay });
      return attempt;
    });
    expect((await bunny.request(new Type())).returnValue).toBe(1);
    expect(times[1] - times[0]).toBeGreaterThan(295);
  });

  if (!target.capabilities.rawAmqp) return;

  it('applies to plain AMQP, where a waiting retry takes no slot either', async () => {
    const [exchange, runs] = [apps.prefix, []];
    const options = {
      exchange,
      queue: exchange,
      durable: false,
      concurrency: 1,
      timeout: 20,
      retry: { attempts: 2, delay: 3_600_000 },
    };
    @Controller()
    class Peer {
      @OnTopic('key', options) listen(text, @Ctx() context) {
        runs.push(context.signal);
        return never();
      }
    }
    const { bunny } = await apps.start({}, { controllers: [Peer] });
    for (let count = 0; count < 3; count++) await bunny.raw.publish('key', 'text', { exchange });
    await until(() => runs[2]?.aborted);
    expect(runs[2].reason).toBeInstanceOf(HandlerTimeoutError);
  });
});

describe('timing options', () => {
  const apps = useApps();

  it('are checked', async () => {
    await expect(apps.start({ handlerTimeout: 0 })).rejects.toThrow('options.handlerTimeout must be');
    const { bunny } = await apps.start();
    await expect(bunny.subscribe(Pack, never, { timeout: '5s' })).rejects.toThrow('options.timeout must be');
  });

  it('fall back to requeueDelay, with a warning, for a delay that is no number', async () => {
    const { bunny } = await apps.start({ requeueDelay: 1 });
    let runs = 0;
    await bunny.subscribe(Pack, () => (++runs === 1 ? new RequeueMessage('busy', { delay: Number('Fri') }) : runs));
    expect((await bunny.request(new Pack())).returnValue).toBe(2);
    expect(apps.logger.lines.warn).toEqual([expect.stringMatching('the delay NaN, so requeueDelay is used')]);
  });

  it('leave a run without a timeout to be logged once, after 5 minutes', async () => {
    jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick', 'queueMicrotask', 'setTimeout', 'clearTimeout'] });
    const finish = gate();
    try {
      const { bunny } = await apps.start({ lease: 3_600_000 });
      const started = gate();
      await bunny.subscribe(Pack, () => (started.open(), finish.opened));
      await bunny.publish(new Pack(), { messageId: 'stuck' });
      await started.opened;
      jest.advanceTimersByTime(290_000);
      expect(apps.logger.lines.warn).toEqual([]);
      jest.advanceTimersByTime(600_000);
      expect(apps.logger.lines.warn).toEqual([expect.stringMatching(/Pack\) has been running .*stuck.* a timeout/)]);
    } finally {
      finish.open();
      await apps.closeAll();
      jest.useRealTimers();
    }
  });
});
