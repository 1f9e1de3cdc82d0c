import { PgBoss } from 'pg-boss';
import { fieldsMaker } from '../workload.js';

export async function start(spec, handle) {
  const boss = await new PgBoss({ connectionString: spec.url, schema: spec.name, max: 20 }).start();
  await boss.createQueue('tasks');
  // It polls, and no more often than this.
  const options = { batchSize: 2_000, localConcurrency: 4, pollingIntervalSeconds: 0.5 };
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
