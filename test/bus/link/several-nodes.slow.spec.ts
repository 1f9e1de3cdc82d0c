import { Pack } from '../../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../../support/app.js';
import { describeBackends, NETWORKED } from '../../support/brokers/index.js';
import { startProxy } from '../../support/proxy.js';
import { until } from '../../support/until.js';

describeBackends(
  'an app with several URLs',
  (target) => {
    const apps = useApps(target.options);
    let nodes;
    beforeEach(async () => (nodes = await Promise.all([1, 2, 3].map(() => startProxy()))));
    afterEach(async () => {
      await apps.closeAll();
      await Promise.all(nodes.map((node) => node.close()));
    });

    it('passes a node that hangs, and moves on when its own goes down', async () => {
      const urls = nodes.map((node) => node.urlFor(target.options().url));
      nodes[0].stall();
      const { bunny } = await apps.start({ url: undefined, urls });
      await bunny.subscribe(Pack, ({ id }) => id);
      expect((await bunny.request(new Pack({ id: 'first' }))).returnValue).toBe('first');
      expect(apps.logger.lines.warn).toEqual([expect.stringMatching(`:${nodes[0].port}(/postgres)?: no answer`)]);

      await nodes[1].close();
      await until(() => apps.logger.lines.log.some((line) => line.includes(`Reconnected`)));
      expect((await bunny.request(new Pack({ id: 'second' }), { timeout: 30_000 })).returnValue).toBe('second');
      expect(nodes[2].connections).toBeGreaterThan(0);
    });
  },
  NETWORKED,
);
