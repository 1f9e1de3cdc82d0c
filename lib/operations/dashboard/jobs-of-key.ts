// Counts the open jobs of a key for the user to confirm, and then cancels those and no later ones.
import { readMark, writeMark } from '../../bus/queues/marks.js';
import type { AppBus } from '../../features/index.js';
import type { Watch } from '../dead-letters.js';
import { scanJobs, type AnyJobQueue } from '../jobs.js';
import { jobQueueIn } from './jobs-api.js';
import type { Counted } from './protocol.js';
import { required, storeLink, type Change, type Request } from './query.js';

/** How many are cancelled at once. */
const BATCH = 100;

export async function countJobsOfKey(request: Request, { signal }: Watch): Promise<Counted> {
  const [queue, key] = [await jobQueueIn(request), required(request.query, 'key')];
  let [total, last] = [0, -1];
  for await (const { number } of openJobs(request.bus, queue, key, signal)) [total, last] = [total + 1, number];
  return { total, mark: writeMark(subjectOf(queue, key), last) };
}

export async function planCancelKey(request: Request): Promise<Change> {
  const [queue, key] = [await jobQueueIn(request), required(request.query, 'key')];
  const last = readMark<number>(subjectOf(queue, key), required(request.query, 'mark'));
  const work: Change['work'] = async ({ signal, onProgress }) => {
    const batch: string[] = [];
    let count = 0;
    async function cancelBatch(): Promise<void> {
      signal?.throwIfAborted();
      count += (await Promise.all(batch.splice(0).map((id) => queue.cancelJob(id)))).filter(Boolean).length;
      onProgress?.({ read: count, count, total: undefined });
    }
    for await (const { id, number } of openJobs(request.bus, queue, key, signal)) {
      if (number > last) break;
      if (batch.push(id) === BATCH) await cancelBatch();
    }
    await cancelBatch();
    return { count, isStopped: false };
  };
  return { link: storeLink(request.bus), work };
}

async function* openJobs(
  bus: AppBus,
  queue: AnyJobQueue,
  key: string,
  signal?: AbortSignal,
): ReturnType<typeof scanJobs> {
  for await (const record of scanJobs(bus, queue, { key })) {
    signal?.throwIfAborted();
    if (record.endedAt === undefined) yield record;
  }
}

const subjectOf = ({ name }: AnyJobQueue, key: string): string => `the jobs of ${name} with the key ${key}`;
