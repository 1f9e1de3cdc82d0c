import { describeBackends, ONE_PER_BACKEND } from './support/brokers/index.js';
import { brokerEnvironment, startNode } from './support/child.js';
import { until } from './support/until.js';

describeBackends(
  'the built sample',
  (target) => {
    let children = [];
    const start = (name) => {
      const child = startNode(`sample/dist/${name}.js`, { env: { ...brokerEnvironment(target.options()), PORT: '0' } });
      children.push(child);
      return child;
    };
    afterEach(async () => {
      await Promise.all(children.map((child) => child.kill()));
      children = [];
    });

    it('prints what happened and exits', async () => {
      const demo = start('main');
      expect([await demo.exited, demo.stderr]).toEqual([0, '']);
      expect(demo.stdout).toMatch('got "hello", number 9007199254740993');
      expect(demo.stdout).toMatch('SUCCESS for "hello": {"length":5}');
      expect(demo.stdout.match(/^worker \d +runs/gm)).toHaveLength(3);
      expect(demo.stdout.match(/^traffic/gm)).toHaveLength(8);
      // Sorted, as billing and mail run side by side.
      expect(demo.stdout.match(/^(checkout|billing|mail) .*/gm).sort()).toEqual([
        'billing    invoices o-1 for 2400 cents',
        'billing    invoices o-2 for 3450 cents',
        'checkout   places o-1: 2 x mug, quoted at 2400 cents',
        'checkout   places o-2: 1 x teapot, quoted at 3450 cents',
        'mail       confirms o-1 to c-1@example.com on attempt 1',
        'mail       confirms o-2 to c-2@example.com on attempt 2',
      ]);
    });

    if (target.backend === 'memory') return;

    it('passes a task from the HTTP producer to a worker in another process', async () => {
      const [producer, worker] = [start('producer'), start('worker')];
      const [, url] = await until(() => /POST tasks to (\S+)\n/.exec(producer.stdout));
      await until(() => worker.stdout.includes('successfully started'));
      const post = (body) =>
        fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) });

      expect((await post({ content: 'crop', weights: [1, 2] })).status).toBe(202);
      expect((await post({ contnet: 'crop' })).status).toBe(400);
      await until(() => worker.stdout.includes('"crop" weighs 3'));
      expect(await worker.kill('SIGTERM')).toBe('SIGTERM');
    });
  },
  ONE_PER_BACKEND,
);
