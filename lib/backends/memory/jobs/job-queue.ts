import { LOW_TURN, NORMAL_TURN, type JobRecord, type NewJob, type Rank, type Take } from '../../../store/jobs.js';
import { recordOf, type MemoryJob, type Stage } from './job.js';
import { KeyLines } from './key-lines.js';
import { SortedLine } from './sorted-line.js';

/** One queue's jobs, and the indexes that follow their stages. */
export class JobQueue {
  /** Oldest first. */
  readonly jobs = new Map<string, MemoryJob>();
  readonly running = new Set<MemoryJob>();
  /** The succeeded and cancelled ones, in the order of their ends. */
  readonly kept = new Set<MemoryJob>();
  readonly lines = new KeyLines();
  /** By name: when each worker stops counting as a consumer, in real time. */
  readonly workers = new Map<string, number>();
  readonly watchers = new Set<() => void>();
  private readonly delayed = new SortedLine<MemoryJob>((a, b) => a.dueAt - b.dueAt || a.number - b.number);
  /** By `unique`: the jobs that have not ended. */
  private readonly twins = new Map<string, Set<MemoryJob>>();
  private readonly changed = new Set<MemoryJob>();
  private numbers = 0;

  get nextDue(): number {
    return Math.min(this.delayed.first?.dueAt ?? Infinity, this.lines.nextWake);
  }

  add({ id, key, rank, delay, metadata, body, unique, debounce }: NewJob, now: number): MemoryJob {
    const job: MemoryJob = {
      ...{ id, key, rank, metadata, unique, body: Buffer.from(body), number: ++this.numbers, version: 0 },
      ...{ createdAt: now, dueAt: now, startedAt: undefined, endedAt: undefined, leaseEnd: 0 },
      ...{ stage: undefined, set: undefined, joined: undefined, progress: undefined, reply: undefined },
      ...{ isCancelled: false, isRescued: false, isWatched: false },
    };
    this.jobs.set(id, job);
    this.move(job, delay > 0 || debounce ? 'delayed' : 'waiting', now + delay);
    return job;
  }

  delete(job: MemoryJob): void {
    this.index(job, -1);
    this.jobs.delete(job.id);
  }

  move(job: MemoryJob, stage: Stage, dueAt = job.dueAt): void {
    this.index(job, -1);
    [job.stage, job.dueAt] = [stage, dueAt];
    this.index(job, 1);
    this.touch(job);
    if (job.unique === undefined || stage === 'following') return;
    for (const twin of this.twinsOf(job.unique))
      if (twin.stage === 'following' && !this.isBlocked(twin)) this.move(twin, 'delayed');
  }

  touch(job: MemoryJob): void {
    job.version++;
    if (job.isWatched) this.changed.add(job);
  }

  takeChanges(): JobRecord[] {
    const records = Array.from(this.changed, recordOf);
    this.changed.clear();
    return records;
  }

  /** Oldest first. */
  twinsOf(unique: string): MemoryJob[] {
    return [...(this.twins.get(unique) ?? [])].sort((a, b) => a.number - b.number);
  }

  promote(now: number): void {
    for (let job = this.delayed.first; job && job.dueAt <= now; job = this.delayed.first) {
      this.move(job, job.stage === 'delayed' && this.isBlocked(job) ? 'following' : 'waiting');
    }
    this.lines.wake(now);
  }

  /** `turn` counts from 1. */
  next(turn: number, take: Take): MemoryJob | undefined {
    const own: Rank = turn % LOW_TURN === 0 ? 2 : turn % NORMAL_TURN === 0 ? 1 : 0;
    const { lines } = this;
    return lines.next(own, take) ?? lines.next(0, take) ?? lines.next(1, take) ?? lines.next(2, take);
  }

  wake(): void {
    for (const wake of this.watchers) wake();
  }

  private isBlocked({ unique }: MemoryJob): boolean {
    return (
      unique !== undefined && this.twinsOf(unique).some(({ stage }) => stage !== 'delayed' && stage !== 'following')
    );
  }

  private index(job: MemoryJob, change: 1 | -1): void {
    const { stage, unique } = job;
    const action = change > 0 ? 'add' : 'delete';
    if (stage === undefined || stage === 'failed') return;
    if (stage === 'succeeded' || stage === 'cancelled') return void this.kept[action](job);
    if (stage === 'delayed' || stage === 'retrying') this.delayed[action](job);
    if (stage === 'running') this.running[action](job);
    this.lines.count(job, change);
    if (unique === undefined) return;
    const twins = this.twins.get(unique) ?? new Set();
    twins[action](job);
    if (twins.size > 0) this.twins.set(unique, twins);
    else this.twins.delete(unique);
  }
}
