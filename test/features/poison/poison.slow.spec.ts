import { ReturnCode, UnsupportedError } from 'nestjs-protobunny';
import { collectResults, useApps } from '../../support/app.js';
import { describeBackends, NETWORKED } from '../../support/brokers/index.js';
import { brokerEnvironment, startNode } from '../../support/child.js';
import { until } from '../../support/until.js';
import { main } from '../../../sample/src/generated/index.js';

describeBackends(
  'a task that kills its worker',
  (target) => {
    const apps = useApps(target.options);
    const { TaskMessage } = main.tasks;

    if (!target.capabilities.redeliveryLimit) {
      it('cannot be capped, so maxRedeliveries is refused', async () => {
        await expect(apps.start({ maxRedeliveries: 2 })).rejects.toThrow(UnsupportedError);
      });
      return;
    }

    it('becomes a dead letter past maxRedeliveries, and those beside it do not', async () => {
      const { bunny } = await apps.start();
      const results = await collectResults(bunny, TaskMessage);
      const contents = ['a', 'b', 'poison', 'c'];
      await bunny.publishMany(contents.map((content) => new TaskMessage({ content })));

      const env = { ...brokerEnvironment(target.options()), PROTOBUNNY_MESSAGES_PREFIX: apps.prefix };
      let [worker, crashes] = [undefined, 0];
      const supervise = async () => {
        do worker = startNode('test/features/poison/processes/fragile-worker.js', { env });
        while ((await worker.exited) === 'SIGKILL' && ++crashes < 10);
      };
      const supervising = supervise();
      try {
        await until(() => new Set(results.map(({ source }) => source.content)).size === 4, 'all four results', 100_000);
      } finally {
        await worker.kill('SIGTERM');
        await supervising;
      }

      const reason = 'Its worker was lost 3 times, and maxRedeliveries is 2';
      expect(crashes).toBe(3);
      expect(await bunny.getQueue(TaskMessage).getDeadLetters()).toMatchObject([
        { message: { content: 'poison' }, reason },
      ]);
      expect(results.filter(({ returnCode }) => returnCode !== ReturnCode.SUCCESS)).toMatchObject([{ error: reason }]);
    }, 120_000);
  },
  NETWORKED,
);
