import { Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { fieldsMaker } from '../workload.js';

export async function start(spec, handle) {
  const { url, name, concurrency = 10 } = spec;
  const connect = () => new Redis(url, { maxRetriesPerRequest: null });
  const queue = new Queue(name, { connection: connect(), defaultJobOptions: { removeOnComplete: true } });
  const work = async ({ data }) => void (await handle(Number(data.content)));
  await new Worker(name, work, { connection: connect(), concurrency }).waitUntilReady();
  const fields = fieldsMaker(spec);
  return { send: (n) => queue.add('task', fields(n)) };
}
