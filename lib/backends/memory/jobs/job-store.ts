import type {
  EndState,
  Exchange,
  Exchanged,
  JobCounts,
  JobRecord,
  JobStore,
  Listing,
  NewJob,
  NewSet,
  Selection,
  SetListing,
  SetRecord,
  Started,
  StartedSet,
  Stepped,
  StoredJob,
} from '../../../store/jobs.js';
import { queuesOf } from '../../../store/jobs.js';
import { exchange } from './exchange.js';
import type { JobQueue } from './job-queue.js';
import type { PrefixJobs } from './prefix-jobs.js';
import { recordOf, setRecordOf, stateOf, type MemoryJob, type MemorySet } from './job.js';

/** Unlike the other stores, it does each operation whole, and goes through all of a queue's jobs to list or count. */
export class MemoryJobStore implements JobStore {
  readonly pollInterval = 1_000;

  /** @param stateNow Throws once the connection is closed. */
  constructor(private readonly stateNow: () => PrefixJobs) {}

  private get state(): PrefixJobs {
    return this.stateNow();
  }

  async start(jobs: readonly NewJob[]): Promise<Started> {
    const { now, isLogged } = this.state;
    return { now, isLogged, found: jobs.map((job) => this.startOne(job, now)) };
  }

  async startSet({ id, key, jobs, then, cancelsOnFailure }: NewSet): Promise<StartedSet> {
    const { state } = this;
    const { now, isLogged } = state;
    if (state.sets.has(id)) return { set: setRecordOf(state.sets.get(id)!), isNew: false, isLogged };
    const set: MemorySet = {
      ...{ id, total: jobs.length, succeeded: 0, failed: 0, cancelled: 0, createdAt: now, endedAt: undefined },
      ...{ key, then, cancelsOnFailure, isCancelled: false, queues: queuesOf(jobs) },
    };
    state.sets.set(id, set);
    for (const job of jobs) state.add(job, now).set = set;
    state.endIfComplete(set);
    return { set: setRecordOf(set), isNew: true, isLogged };
  }

  async exchange(asked: Exchange): Promise<Exchanged> {
    return exchange(this.state, asked);
  }

  async get(name: string, ids: readonly string[], isWatching = false): Promise<JobRecord[]> {
    const jobs = pick(this.state.queue(name), ids);
    if (isWatching) for (const job of jobs) job.isWatched = true;
    return jobs.map(recordOf);
  }

  async list(name: string, { state, key, after, isNewestFirst, limit, bytes }: Listing): Promise<JobRecord[]> {
    const all = pick(this.state.queue(name), undefined);
    const page: JobRecord[] = [];
    for (const job of isNewestFirst ? all.reverse() : all) {
      if (after !== undefined && (isNewestFirst ? job.number >= after : job.number <= after)) continue;
      if ((state ?? stateOf(job)) !== stateOf(job) || (key ?? job.key) !== job.key) continue;
      if (page.push(recordOf(job)) >= limit || (bytes -= job.body.length) <= 0) break;
    }
    return page;
  }

  async cancel(name: string, { id, key, set, state }: Selection): Promise<Stepped> {
    const isMeant = (job: MemoryJob): boolean =>
      (key ?? job.key) === job.key && (set ?? job.set?.id) === job.set?.id && (state ?? job.stage) === job.stage;
    return this.change(name, id === undefined ? undefined : [id], (job, queue) => {
      if (job.endedAt !== undefined || job.isCancelled || !isMeant(job)) return false;
      job.isCancelled = true;
      if (job.stage !== 'running') this.state.end(queue, job, 'cancelled');
      return true;
    });
  }

  async reschedule(name: string, id: string, delay: number): Promise<Stepped> {
    return this.change(name, [id], (job, queue) => {
      if (job.endedAt !== undefined || job.stage === 'running') return false;
      queue.move(job, job.stage === 'retrying' ? 'retrying' : 'delayed', this.state.now + delay);
      return true;
    });
  }

  async replay(
    name: string,
    jobs: readonly Pick<StoredJob, 'id' | 'metadata'>[],
    endedBy = Infinity,
  ): Promise<Stepped> {
    const metadata = new Map(jobs.map((job) => [job.id, job.metadata]));
    return this.change(name, [...metadata.keys()], (job, queue) => {
      if (job.stage !== 'failed' || job.endedAt! > endedBy) return false;
      if (job.set?.endedAt !== undefined || job.set?.isCancelled) job.set = undefined;
      if (job.set) job.set.failed--;
      job.metadata = metadata.get(job.id)!;
      job.startedAt = job.endedAt = job.progress = undefined;
      job.isRescued = false;
      queue.move(job, job.unique === undefined ? 'waiting' : 'delayed', this.state.now);
      return true;
    });
  }

  async remove(name: string, state: EndState, ids?: readonly string[], endedBy = Infinity): Promise<Stepped> {
    return this.change(name, ids, (job, queue) => {
      if (job.stage !== state || job.endedAt! > endedBy) return false;
      queue.delete(job);
      return true;
    });
  }

  async counts(name: string, key?: string): Promise<JobCounts> {
    const [queue, { now }] = [this.state.queue(name), this.state];
    const counts = { waiting: 0, delayed: 0, running: 0, failed: 0, succeeded: 0, cancelled: 0 };
    for (const job of queue.jobs.values()) {
      if (key !== undefined && job.key !== key) continue;
      const isDue = key === undefined && (job.stage === 'delayed' || job.stage === 'retrying') && job.dueAt <= now;
      counts[isDue ? 'waiting' : stateOf(job)]++;
    }
    const { waiting, delayed, running, failed } = counts;
    const consumers = [...queue.workers.values()].filter((until) => until > performance.now()).length;
    return { waiting, delayed, running, failed, consumers: key === undefined ? consumers : 0 };
  }

  async queues(): Promise<string[]> {
    return [...this.state.queues].filter(([, { jobs }]) => jobs.size > 0).map(([name]) => name);
  }

  async getSet(id: string): Promise<SetRecord | undefined> {
    const set = this.state.sets.get(id);
    return set && setRecordOf(set);
  }

  async listSets(limit: number, { key, after }: SetListing = {}): Promise<SetRecord[]> {
    const all = [...this.state.sets.values()];
    const end = after === undefined ? all.length : all.findIndex(({ id }) => id === after);
    return all
      .slice(0, Math.max(end, 0))
      .filter((set) => key === undefined || set.key === key)
      .slice(-limit)
      .reverse()
      .map(setRecordOf);
  }

  async cancelSet(id: string, dropsThen = false): Promise<SetRecord | undefined> {
    const set = this.state.sets.get(id);
    if (!set || set.endedAt !== undefined) return undefined;
    set.isCancelled = true;
    if (dropsThen) set.then = undefined;
    return setRecordOf(set);
  }

  async noteLogger(lifetime: number): Promise<void> {
    this.state.loggedUntil = performance.now() + lifetime;
  }

  async watch(name: string, wake: () => void): Promise<() => void> {
    const { watchers } = this.state.queue(name);
    watchers.add(wake);
    return () => void watchers.delete(wake);
  }

  private startOne(job: NewJob, now: number): JobRecord | undefined {
    const queue = this.state.queue(job.queue);
    const named = queue.jobs.get(job.id);
    if (named && !job.replaces) return recordOf(named);
    if (named) queue.delete(named);
    const twin = job.unique === undefined ? undefined : queue.twinsOf(job.unique).at(-1);
    if (!twin || (job.debounce && (twin.stage === 'running' || twin.stage === 'retrying'))) {
      return void this.state.add(job, now);
    }
    // Behind a twin that is being cancelled, the job starts as delayed, as a debounced one does.
    if (twin.isCancelled) return void this.state.add({ ...job, debounce: { maxWait: 0 } }, now);
    if (job.debounce) {
      queue.move(twin, 'delayed', Math.min(now + job.delay, twin.createdAt + job.debounce.maxWait));
      Object.assign(twin, { key: job.key, rank: job.rank, metadata: job.metadata, body: Buffer.from(job.body) });
      queue.wake();
    }
    return recordOf(twin);
  }

  /** `act` returns whether it has changed the job. */
  private change(
    name: string,
    ids: readonly string[] | undefined,
    act: (job: MemoryJob, queue: JobQueue) => boolean,
  ): Stepped {
    const queue = this.state.queue(name);
    const count = pick(queue, ids).filter((job) => act(job, queue)).length;
    if (count > 0) queue.wake();
    return { count, hasMore: false, changed: queue.takeChanges() };
  }
}

function pick({ jobs }: JobQueue, ids: readonly string[] | undefined): MemoryJob[] {
  return ids ? [...new Set(ids)].flatMap((id) => jobs.get(id) ?? []) : [...jobs.values()];
}
