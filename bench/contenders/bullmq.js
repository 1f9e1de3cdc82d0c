import { createPostgresBackend, FlowProducer, Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { fieldsMaker, oncePerTurn } from '../workload.js';

export async function start(spec, handle) {
  const { backend, url, name, kind, concurrency = 10 } = spec;
  const factory = backend === 'postgres' ? createPostgresBackend : undefined;
  const connect = () =>
    factory ? { connectionString: url, schema: name, migrate: true } : new Redis(url, { maxRetriesPerRequest: null });
  const defaultJobOptions = { removeOnComplete: kind !== 'job' };
  const connection = connect();
  // It does not wait for a replica by itself. One WAIT follows all that a turn has added, in the same round trip.
  const wait = oncePerTurn(() => connection.wait(1, 0));
  const secured = (adding) => (factory || spec.isAlone ? adding : Promise.all([adding, wait()]));
  const queue = new Queue(name, { connection, defaultJobOptions }, factory);
  await queue.waitUntilReady();
  const work = async ({ data }) => void (await handle(Number(data.content)));
  await new Worker(name, work, { connection: connect(), concurrency }, factory).waitUntilReady();
  const fields = fieldsMaker(spec);
  const node = (n) => ({ name: 'task', queueName: name, data: fields(n) });
  let flows;
  return {
    sendSet: (all, then) =>
      secured((flows ??= new FlowProducer({ connection })).add({ ...node(then), children: all.map(node) })),
    send: (n) => secured(queue.add('task', fields(n))),
    sendMany: (all) => secured(queue.addBulk(all.map((n) => ({ name: 'task', data: fields(n) })))),
  };
}
