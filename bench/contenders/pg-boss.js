import { PgBoss } from 'pg-boss';
import { fieldsMaker } from '../workload.js';

export async function start(spec, handle) {
  const { url: connectionString, name: schema } = spec;
  const boss = await new PgBoss({ connectionString, schema, max: 20, useListenNotify: true }).start();
  await boss.createQueue('tasks', { notify: true });
  // It polls no more often than this. A new job or a full batch makes it fetch at once.
  const polling = { pollingIntervalSeconds: 0.5, notifyPollingIntervalSeconds: 0.5, burstWhenBatchFull: true };
  const options = { batchSize: 2_000, localConcurrency: 4, ...polling };
  await boss.work('tasks', options, (jobs) =>
    Promise.all(jobs.map(({ data }) => handle(Number(data.content)))).then(() => undefined),
  );
  const fields = fieldsMaker(spec);
  return {
    send: (n) => boss.send('tasks', fields(n)),
    sendMany: (all) =>
      boss.insert(
        'tasks',
        all.map((n) => ({ data: fields(n) })),
      ),
  };
}
