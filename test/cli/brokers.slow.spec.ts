import { Pack } from '../fixtures/generated/shop/tasks/index.js';
import { useApps } from '../support/app.js';
import { describeWithStore, NETWORKED } from '../support/brokers/index.js';
import { until } from '../support/until.js';
import { jsonLines, useCli } from './run-cli.js';

describeWithStore(
  'the CLI',
  (target) => {
    const apps = useApps(() => target.options());
    const cli = useCli(target, apps);

    test('pauses and resumes a queue', async () => {
      const { store } = target.options();
      const queue = (await apps.start()).bunny.getQueue(Pack);
      for (const [verb, said] of Object.entries({ pause: 'Paused', resume: 'Resumed' })) {
        const run = await cli.run(['queue', verb, 'Pack', ...(store ? ['--store', store] : [])]);
        expect([run, await queue.isPaused()]).toEqual([
          { code: 0, stdout: `${said} ${queue.name}.\n`, stderr: '' },
          verb === 'pause',
        ]);
      }
    });

    test('logs and counts the task that it published', async () => {
      if (!target.capabilities.keepsEarlyTasks) await (await apps.start()).bunny.subscribe(Pack, () => undefined);
      const log = await cli.log('--json');
      expect(await cli.run(['publish', 'Pack', '{"id": "a"}'])).toMatchObject({
        code: 0,
        stderr: target.capabilities.inspection ? expect.stringMatching(/^warning: .* has no worker.*\n$/) : '',
      });
      await until(() => log.stdout.endsWith('\n'));
      expect(await log.kill('SIGINT')).toBe(0);
      expect(jsonLines(log.stdout)).toMatchObject([{ message: { id: 'a' } }]);
      expect(await cli.run(['queue', 'count', 'Pack'])).toEqual(
        target.capabilities.inspection
          ? { code: 0, stdout: '1\n', stderr: '' }
          : { code: 1, stdout: '', stderr: expect.stringContaining('The mqtt backend cannot count') },
      );
    });
  },
  [...NETWORKED, 'redis-cluster'],
);
