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
