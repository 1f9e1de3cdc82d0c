import type { Ending, Exchange, Exchanged, JobHold, SetRecord, Take, TakenJob } from '../../../store/jobs.js';
import type { JobQueue } from './job-queue.js';
import type { PrefixJobs } from './prefix-jobs.js';
import { isMarked, recordOf, type MemoryJob } from './job.js';

export function exchange(state: PrefixJobs, asked: Exchange): Exchanged {
  const { worker, lease, tidy, take } = asked;
  const queue = state.queue(asked.queue);
  const leaseEnd = performance.now() + lease;
  const heldBy = ({ id, holder }: JobHold): MemoryJob | undefined => {
    const job = queue.jobs.get(id);
    return job?.stage === 'running' && job.holder === holder ? job : undefined;
  };
  if (worker?.isLeaving) queue.workers.delete(worker.name);
  else if (worker) queue.workers.set(worker.name, leaseEnd);

  for (const report of asked.reports) {
    const job = heldBy(report);
    if (job) queue.touch(Object.assign(job, { progress: report.progress }));
  }
  const cancelledSets = asked.endings.flatMap((ending) => {
    const job = heldBy(ending);
    return (job && endRun(state, queue, job, ending)) ?? [];
  });
  const [lost, cancelled]: [string[], string[]] = [[], []];
  for (const hold of asked.held) {
    const job = heldBy(hold);
    if (job) job.leaseEnd = leaseEnd;
    if (!job || isMarked(job)) (job ? cancelled : lost).push(hold.id);
  }
  if (tidy) tidyUp(state, queue, tidy.keep);
  queue.promote(state.now);
  const { taken, hasMore } = take ? takeJobs(queue, take, state.now, leaseEnd) : { taken: [], hasMore: false };
  if (asked.wakesOthers) queue.wake();
  const dueIn = queue.nextDue === Infinity ? undefined : Math.max(queue.nextDue - state.now, 0);
  return {
    taken,
    lost,
    cancelled,
    cancelledSets,
    dueIn,
    hasMore,
    changed: queue.takeChanges(),
    isLogged: state.isLogged,
  };
}

function endRun(
  state: PrefixJobs,
  queue: JobQueue,
  job: MemoryJob,
  ending: Omit<Ending, keyof JobHold>,
): SetRecord | undefined {
  job.metadata = ending.metadata ?? job.metadata;
  job.reply = ending.reply;
  if (ending.state === 'waiting') job.startedAt = undefined;
  if (ending.state !== 'succeeded' && isMarked(job)) return state.end(queue, job, 'cancelled');
  if (ending.state !== 'waiting') return state.end(queue, job, ending.state);
  job.isRescued = ending.isLost === true;
  if (ending.keyDelay) queue.lines.sleep(job.key, state.now + ending.keyDelay);
  if (ending.delay) queue.move(job, 'retrying', state.now + ending.delay);
  else queue.move(job, 'waiting');
  return undefined;
}

function tidyUp(state: PrefixJobs, queue: JobQueue, keep: number): void {
  for (const job of queue.running) {
    if (job.leaseEnd <= performance.now()) endRun(state, queue, job, { state: 'waiting', isLost: true });
  }
  const horizon = state.now - keep;
  for (const job of queue.kept) {
    if (job.endedAt! > horizon) break;
    queue.delete(job);
  }
  for (const set of state.endedSets) {
    if (set.endedAt! > horizon) break;
    state.endedSets.delete(set);
    state.sets.delete(set.id);
  }
}

function takeJobs(queue: JobQueue, take: Take, now: number, leaseEnd: number): { taken: TakenJob[]; hasMore: boolean } {
  const room = Math.min(take.room, (take.total ?? Infinity) - queue.lines.running);
  const taken: TakenJob[] = [];
  for (let bytes = 0; taken.length < room;) {
    if (bytes >= take.bytes) return { taken, hasMore: true };
    const job = queue.next(take.turn + taken.length + 1, take);
    if (!job) break;
    queue.move(Object.assign(job, { holder: take.holder, leaseEnd, startedAt: now }), 'running');
    taken.push({ ...recordOf(job), isRescued: job.isRescued, isCancelled: isMarked(job) });
    bytes += job.body.length;
  }
  return { taken, hasMore: false };
}
