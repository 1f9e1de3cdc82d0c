import type { EndState, NewJob, SetRecord } from '../../../store/jobs.js';
import type { Timers } from '../../../util/timers.js';
import { JobQueue } from './job-queue.js';
import { countsOf, setRecordOf, type MemoryJob, type MemorySet } from './job.js';

/** The queues and sets of one prefix, and the steps that reach from one to the other. */
export class PrefixJobs {
  readonly queues = new Map<string, JobQueue>();
  /** Oldest first. */
  readonly sets = new Map<string, MemorySet>();
  readonly endedSets = new Set<MemorySet>();
  /** Until when a logger is known to listen, in real time. */
  loggedUntil = 0;

  constructor(private readonly timers: Timers) {}

  get now(): number {
    return performance.timeOrigin + this.timers.now;
  }

  get isLogged(): boolean {
    return performance.now() < this.loggedUntil;
  }

  queue(name: string): JobQueue {
    if (!this.queues.has(name)) this.queues.set(name, new JobQueue());
    return this.queues.get(name)!;
  }

  add(job: NewJob, now = this.now): MemoryJob {
    const queue = this.queue(job.queue);
    const added = queue.add(job, now);
    queue.wake();
    return added;
  }

  /** Ends the job. If its failure cancels its set, it returns the set. */
  end(queue: JobQueue, job: MemoryJob, state: EndState): SetRecord | undefined {
    job.endedAt = this.now;
    queue.move(job, state);
    const { set } = job;
    if (!set) return undefined;
    set[state]++;
    if (this.endIfComplete(set) || state !== 'failed' || !set.cancelsOnFailure || set.isCancelled) return undefined;
    set.isCancelled = true;
    return setRecordOf(set);
  }

  endIfComplete(set: MemorySet): boolean {
    if (set.succeeded + set.failed + set.cancelled < set.total) return false;
    set.endedAt = this.now;
    this.endedSets.add(set);
    if (set.then && !this.queue(set.then.queue).jobs.has(set.then.id)) this.add(set.then).joined = countsOf(set);
    return true;
  }
}
