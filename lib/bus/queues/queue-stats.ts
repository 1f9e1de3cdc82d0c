import type { Inspection, Queue } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import type { Pauses } from '../../features/pause/pauses.js';
import type { BacklogCounts, Place, RateBacklogs } from '../../features/rate-limit/rate-backlog.js';
import type { Link } from '../link/link.js';

/** A queue at one moment. A count is `undefined` where the broker cannot tell it. */
export interface ProtobunnyQueueStats {
  /** Ready for a worker, or for a rate limit to let them start. */
  readonly waiting: number | undefined;
  /** Waiting for a `delay` or a retry. */
  readonly delayed: number | undefined;
  /** In the hands of workers: running, or about to. */
  readonly running: number | undefined;
  /** Dead letters. */
  readonly dead: number | undefined;
  /** The handlers that work on it, in all processes. */
  readonly consumers: number | undefined;
  /** `undefined` where the app has no store, or that is away. */
  readonly paused: boolean | undefined;
}

type Counts = Omit<ProtobunnyQueueStats, 'paused'>;

const UNKNOWN: Counts = {
  waiting: undefined,
  delayed: undefined,
  running: undefined,
  dead: undefined,
  consumers: undefined,
};

export async function statsOf(
  queue: Queue,
  { link, pauses, backlogs }: { link: Link; pauses: Pauses; backlogs: RateBacklogs },
): Promise<ProtobunnyQueueStats> {
  const name = queueName(queue);
  if (!link.capabilities.inspection) return { ...UNKNOWN, paused: await pauses.tryRead(name) };
  const counts = await link.call(name, 0, ({ inspection }) => count(inspection!, queue));
  const [paused, limited] = await Promise.all([pauses.tryRead(name), backlogs.tryCounts(queue)]);
  return { ...(limited ? withLimited(counts, limited) : counts), paused };
}

/** To the broker, a task that waits for a rate limit is delayed or running. */
function withLimited(counts: Counts, limited: BacklogCounts): Counts {
  const rest = (place: Place): number | undefined => counts[place] && Math.max(counts[place] - limited[place], 0);
  return { ...counts, waiting: counts.waiting! + limited.waiting, delayed: rest('delayed'), running: rest('running') };
}

/** Queues that need a look come first. Within a rank they keep their order, so that rows do not jump with each count. */
export function byUrgency(a: ProtobunnyQueueStats, b: ProtobunnyQueueStats): number {
  return rankOf(a) - rankOf(b);
}

function rankOf({ waiting, delayed, running, dead, consumers, paused }: ProtobunnyQueueStats): number {
  const isUnattended = waiting && consumers === 0 && !paused;
  return [dead || isUnattended, paused, waiting, running, delayed, true].findIndex(Boolean);
}

async function count(inspection: Inspection, queue: Queue): Promise<Counts> {
  const suspects: Queue = { ...queue, lane: 'suspect' };
  const [own, ofSuspects, dead, more, moreOfSuspects] = await Promise.all([
    inspection.stats(queue),
    inspection.stats(suspects),
    inspection.stats({ ...queue, lane: 'dead' }),
    inspection.counts?.(queue),
    inspection.counts?.(suspects),
  ]);
  const total = (kind: 'delayed' | 'running'): number | undefined =>
    more?.[kind] === undefined ? undefined : more[kind] + (moreOfSuspects?.[kind] ?? 0);
  return {
    waiting: own.waiting + ofSuspects.waiting,
    delayed: total('delayed'),
    running: total('running'),
    dead: dead.waiting,
    consumers: own.consumers,
  };
}
