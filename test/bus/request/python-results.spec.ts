import { ReturnCode } from 'nestjs-protobunny';
import { Order, Series } from '../../fixtures/generated/shop/index.js';
import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { collect, gate, useApps } from '../../support/app.js';
import { describeBackends } from '../../support/brokers/index.js';
import { until } from '../../support/until.js';

describe('a request whose worker answers as Python does, with a result that has no id', () => {
  const apps = useApps(() => ({ backend: 'memory', pythonPackage: 'lib.codegen' }));

  async function askAll(requests, sources) {
    const { bunny } = await apps.start();
    let seen = 0;
    await bunny.subscribeLogger(() => seen++);
    const progress = [];
    const answers = requests.map((request) =>
      bunny.request(request, { onProgress: (update) => progress.push(update) }),
    );
    await until(() => seen === requests.length);
    await bunny.publishResult(sources[0].makeResult({ returnCode: ReturnCode.IN_PROGRESS }));
    for (const [returnValue, source] of sources.entries())
      await bunny.publishResult(source.makeResult({ returnValue }));
    const values = (await Promise.all(answers)).map(({ returnValue }) => returnValue);
    expect(progress).toHaveLength(1);
    return values;
  }
  const packs = (...list) => list.map((options) => new Pack({ options }));

  it('is matched by its source, first in, first out', async () => {
    expect(await askAll(packs('a', 'b', 'a'), packs('b', 'unasked', 'a', 'a'))).toEqual([2, 0, 3]);
  });

  it('is matched though Python dropped an empty value, with an exact match first', async () => {
    expect(await askAll(packs({}, undefined, { a: 0 }), packs({ a: 0 }, undefined, undefined))).toEqual([2, 1, 0]);
  });

  it('is matched whatever the order of keys and the rounding of floats', async () => {
    const [request, source] = [
      { a: 1, b: 2 },
      { b: 2, a: 1 },
    ].map((counts) => new Series({ counts, weights: [0.1] }));
    expect(await askAll([request], [source])).toEqual([0]);
  });

  it("never takes the answer that a Nest worker gave to another caller's equal request", async () => {
    const { bunny } = await apps.start();
    const [slow, heard] = [gate(), await collect(bunny, Series)];
    await bunny.subscribe(Pack, async (task, { headers }) => {
      if (headers.caller === 'first') await slow.opened;
      return task.makeResult({ returnValue: headers.caller });
    });
    const [first, second] = ['first', 'second'].map((caller) => bunny.request(new Pack(), { headers: { caller } }));
    expect((await second).returnValue).toBe('second');
    await bunny.publish(new Series());
    await until(() => heard.length > 0);
    slow.open();
    expect((await first).returnValue).toBe('first');
  });
});

describeBackends(
  'a first request beside Python',
  (target) => {
    const apps = useApps(() => ({ ...target.options(), pythonPackage: 'lib.codegen' }));

    it('is sent although the result of an equal message is on its way', async () => {
      const { bunny } = await apps.start();
      let runs = 0;
      await bunny.subscribe(Order, () => ++runs);
      await bunny.publish(new Order());
      await bunny.publish(new Order());
      await bunny.request(new Order());
      await until(() => runs >= 3);
      expect(runs).toBe(3);
    });
  },
  ['rabbitmq', 'redis', 'nats', 'mqtt'],
);
