import type { AppBus } from '../../features/index.js';
import { packetOf } from '../../features/jobs/stored.js';
import type { JobRecord, JobStore } from '../../store/jobs.js';
import type { Destination } from './destination.js';
import type { Tally } from './tally.js';

const PAGE = { limit: 100, bytes: 4 * 1024 * 1024 };
const NEVER = 2 ** 46;

/** Moves up to `limit` waiting and delayed jobs, in the order of their start, each with its id, priority and due time. */
export async function moveJobs(
  bus: AppBus,
  topic: string,
  limit: number,
  destination: Destination,
  tally: Tally,
): Promise<void> {
  const ask = <T>(operation: (store: JobStore) => Promise<T>): Promise<T> => bus.store.callJobs(topic, operation);

  async function move(job: JobRecord): Promise<void> {
    if (job.set !== undefined) return void tally.inSets++;
    const packet = packetOf(job);
    if (!destination.accepts(packet)) return;
    const delay = job.state === 'delayed' ? Math.max(Math.ceil(job.dueAt - (await bus.store.now())), 0) : 0;
    await destination.put(packet, { delay, rank: job.rank });
    await ask((store) => store.cancel(topic, { id: job.id }));
    await ask((store) => store.remove(topic, 'cancelled', [job.id]));
    tally.count(delay > 0 ? 'delayed' : 'waiting');
  }

  for (let [left, after] = [limit, undefined as number | undefined]; left > 0;) {
    const page = await ask((store) => store.list(topic, { ...PAGE, after }));
    if (page.length === 0) return;
    for (const job of page.filter(({ state }) => state === 'waiting' || state === 'delayed')) {
      if (tally.isStopped || left-- === 0) return;
      await move(job);
    }
    after = page.at(-1)!.number;
  }
}

/** Only a worker rescues the jobs of one that has died, and this queue has none. */
export async function rescueJobs(bus: AppBus, queue: string): Promise<void> {
  const { lease } = bus.settings;
  const exchange = { queue, lease, reports: [], endings: [], held: [], tidy: { keep: NEVER }, wakesOthers: false };
  while ((await bus.store.callJobs(queue, (store) => store.exchange(exchange))).hasMore);
}
