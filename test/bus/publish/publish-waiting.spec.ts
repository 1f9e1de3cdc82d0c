import { getEventListeners } from 'node:events';
import { BrokerError } from 'nestjs-protobunny';
import { Order } from '../../fixtures/generated/shop/index.js';
import { collect, ids, useApps } from '../../support/app.js';
import { describeBackends, NETWORKED } from '../../support/brokers/index.js';
import { startProxy } from '../../support/proxy.js';
import { until } from '../../support/until.js';

describeBackends(
  'a publish during an outage',
  (target) => {
    const apps = useApps(target.options);
    let proxy;
    beforeEach(async () => (proxy = await startProxy()));
    afterEach(async () => {
      proxy.resume();
      await apps.closeAll();
      await proxy.close();
    });

    async function startCutOff(options = {}) {
      const seen = await collect((await apps.start()).bunny, Order);
      const { bunny } = await apps.start({ url: proxy.urlFor(target.options().url), ...options });
      proxy.stall();
      proxy.cut();
      await until(() => !bunny.isConnected());
      return { bunny, seen };
    }

    it('waits for its own timeout, shorter or longer than publishTimeout, and is not sent after it', async () => {
      const { bunny, seen } = await startCutOff({ publishTimeout: 300 });
      const patient = bunny.publish(new Order({ id: 'patient' }), { timeout: 50_000 });
      const usual = bunny.publish(new Order({ id: 'usual' })).catch((error) => error);
      const hasty = await bunny.publish(new Order({ id: 'hasty' }), { timeout: 20 }).catch((error) => error);
      expect(hasty).toBeInstanceOf(BrokerError);
      expect(hasty.message).toMatch('within 20 ms (timeout)');
      expect((await usual).message).toMatch('within 300 ms (publishTimeout)');

      proxy.resume();
      await patient;
      await bunny.publish(new Order({ id: 'last' }), { timeout: 50_000 });
      await until(() => seen.includes('last'));
      expect(seen).toEqual(['patient', 'last']);
    });

    it("ends with its signal's reason, is withdrawn, and leaves no listener", async () => {
      const { bunny, seen } = await startCutOff();
      const [controller, unused] = [new AbortController(), new AbortController()];
      const { signal } = controller;
      const aborted = ids(20).map((id) => bunny.publish(new Order({ id }), { signal }).catch((reason) => reason));
      const many = bunny.publishMany([new Order({ id: 'many' })], { signal }).catch((reason) => reason);
      expect(getEventListeners(signal, 'abort')).toHaveLength(1);
      controller.abort('gone');
      expect(new Set(await Promise.all([...aborted, many]))).toEqual(new Set(['gone']));
      await expect(bunny.publish(new Order({ id: 'late' }), { signal })).rejects.toBe('gone');

      proxy.resume();
      await bunny.publish(new Order({ id: 'last' }), { signal: unused.signal });
      await until(() => seen.includes('last'));
      expect(seen).toEqual(['last']);
      expect([signal, unused.signal].flatMap((each) => getEventListeners(each, 'abort'))).toEqual([]);
    });
  },
  NETWORKED,
);
