import { Logger, makeWorkerUtils, run } from 'graphile-worker';
import { fieldsMaker } from '../workload.js';

export async function start(spec, handle) {
  const database = { connectionString: spec.url, schema: spec.name };
  const logger = new Logger(() => () => undefined);
  // The settings that its docs give for the best throughput.
  const tuning = {
    concurrentJobs: 24,
    maxPoolSize: 25,
    localQueue: { size: 500 },
    completeJobBatchDelay: 0,
    failJobBatchDelay: 0,
  };
  const taskList = { task: async ({ content }) => void (await handle(Number(content))) };
  const runner = await run({ taskList, logger, noHandleSignals: true, preset: { worker: { ...database, ...tuning } } });
  const utils = await makeWorkerUtils({ ...database, logger });
  const fields = fieldsMaker(spec);
  return {
    send: (n) => runner.addJob('task', fields(n)),
    sendMany: (all) => utils.addJobs(all.map((n) => ({ identifier: 'task', payload: fields(n) }))),
  };
}
