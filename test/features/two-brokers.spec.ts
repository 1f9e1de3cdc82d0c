import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { collect, useApps } from '../support/app.js';
import { describeBackends, describeWithStore } from '../support/brokers/index.js';

const once = ({ bunny }) => bunny.publishOnce(new Pack(), { key: 'a', window: 60_000 });

describeBackends(
  'a store that two brokers share',
  (target) => {
    const apps = useApps(() => ({ store: `${target.options().url}/3` }));
    const on = (database, more = {}) => apps.start({ url: `${target.options().url}/${database}`, ...more });

    it('is refused to the second with the same prefix, and serves it under another', async () => {
      expect(await once(await on(1))).toBe(true);
      const second = await on(2);
      await expect(once(second)).rejects.toThrow(
        /of another broker, at redis:.*\/1, .* a prefix or a store of its own/,
      );
      await expect(collect(second.bunny, Pack)).rejects.toThrow('of another broker');
      expect(await once(await on(2, { prefix: `${apps.prefix}-other` }))).toBe(true);
    });
  },
  ['redis'],
);

describeWithStore(
  'a store beside the broker',
  (target) => {
    const apps = useApps(target.options);

    it('knows that broker under another host name', async () => {
      expect(await once(await apps.start())).toBe(true);
      expect(await once(await apps.start({ url: target.options().url.replace('127.0.0.1', 'localhost') }))).toBe(false);
    });
  },
  ['rabbitmq'],
);
