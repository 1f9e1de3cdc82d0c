import type {
  Ending,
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
import type { Socket } from '../socket.js';
import { Vacuum } from '../vacuum.js';
import type { JobCalls } from './calls.js';
import {
  readRecord,
  readSet,
  readTaken,
  Names,
  withoutPrefix,
  writeText,
  type RecordRow,
  type SetRow,
  type TakenRow,
} from './rows.js';
import { SetStarter } from './set-starter.js';
import type { Operation } from './sql/routines.js';
import { Stage, stagesWhere } from './stages.js';
import { startJobs, startOrPostpone } from './starts.js';

interface ExchangeAnswer extends Pick<Exchanged, 'hasMore' | 'isLogged'> {
  /** A list for each round of the take. */
  readonly taken: TakenRow[][] | null;
  readonly lost: string[] | null;
  readonly cancelled: string[] | null;
  readonly cancelledSets: SetRow[] | null;
  readonly changed: RecordRow[] | null;
  readonly dueIn: number | null;
  readonly removed: number;
}

type StepAnswer = Omit<Stepped, 'changed'> & { readonly changed: RecordRow[] };

const UNSTARTED = stagesWhere((_, stage) => stage < Stage.running);
const COUNTED = stagesWhere((state) => state !== 'succeeded' && state !== 'cancelled');

export class PostgresJobStore implements JobStore {
  readonly pollInterval: number;
  private readonly names: Names;
  private readonly sets: SetStarter;
  /** The small tables are vacuumed apart from the records, whose vacuum takes longer the more of them are kept. */
  private readonly vacuums: readonly Vacuum[];

  constructor(
    private readonly calls: JobCalls,
    prefix: string,
  ) {
    this.pollInterval = calls.wakeups.pollInterval;
    this.names = new Names(prefix);
    this.sets = new SetStarter(calls, this.names);
    this.vacuums = [
      new Vacuum(calls.sockets, ['pb_job_lines', 'pb_job_arrivals', 'pb_job_rechecks']),
      new Vacuum(calls.sockets, ['pb_jobs', 'pb_job_sets']),
    ];
  }

  start(jobs: readonly NewJob[], mayPostpone = false): Promise<Started> {
    const { calls, names } = this;
    const { writing } = calls.sockets;
    if (mayPostpone && jobs.some(({ isNamed, unique }) => isNamed || unique !== undefined)) {
      return startOrPostpone((call) => calls.tryOnce(writing, call), names, jobs);
    }
    return startJobs((call) => calls.run(writing, call), names, jobs);
  }

  startSet(set: NewSet): Promise<StartedSet> {
    return this.sets.start(set);
  }

  async exchange(asked: Exchange): Promise<Exchanged> {
    // One statement changes a row once, so it gets only the last report of each hold.
    const reports = new Map(asked.reports.map((report) => [`${report.id}\n${report.holder}`, report]));
    const request = {
      ...asked,
      ...this.names.queue(asked.queue),
      reports: Array.from(reports.values(), ({ id, holder, progress }) => ({
        id,
        holder,
        progress: writeText(progress),
      })),
      endings: asked.endings.map(writeEnding),
      held: asked.held.map(({ id, holder }) => ({ id, holder })),
    };
    const answer = await this.run<ExchangeAnswer>('exchange_jobs', request, this.calls.sockets.working);
    const taken = answer.taken?.flat().map(readTaken) ?? [];
    this.noteChanged(taken.length + asked.endings.length + reports.size + answer.removed);
    return {
      taken,
      lost: answer.lost ?? [],
      cancelled: answer.cancelled ?? [],
      cancelledSets: answer.cancelledSets?.map(readSet) ?? [],
      changed: answer.changed?.map(readRecord) ?? [],
      dueIn: answer.dueIn === null ? undefined : Math.max(answer.dueIn, 0),
      hasMore: answer.hasMore,
      isLogged: answer.isLogged,
    };
  }

  async get(queue: string, ids: readonly string[], isWatching = false): Promise<JobRecord[]> {
    const operation = isWatching ? 'watch_jobs' : 'get_jobs';
    return (await this.run<RecordRow[]>(operation, { ...this.names.queue(queue), ids })).map(readRecord);
  }

  async list(queue: string, listing: Listing): Promise<JobRecord[]> {
    const stages = stagesWhere((state) => state === (listing.state ?? state));
    const bytes = Math.min(listing.bytes, Number.MAX_SAFE_INTEGER);
    return (await this.run<RecordRow[]>('list_jobs', { ...this.names.queue(queue), ...listing, bytes, stages })).map(
      readRecord,
    );
  }

  cancel(queue: string, { id, key, set, state }: Selection): Promise<Stepped> {
    return this.step('cancel_jobs', queue, {
      ids: id === undefined ? undefined : [id],
      key,
      set: set === undefined ? undefined : this.names.of(set),
      stages: state ? [Stage.waiting] : [...UNSTARTED, Stage.running],
    });
  }

  reschedule(queue: string, id: string, delay: number): Promise<Stepped> {
    return this.step('reschedule_job', queue, { ids: [id], stages: UNSTARTED, delay });
  }

  replay(queue: string, jobs: readonly Pick<StoredJob, 'id' | 'metadata'>[], endedBy?: number): Promise<Stepped> {
    const metadata = Object.fromEntries(jobs.map((job) => [job.id, writeText(job.metadata)]));
    return this.step('replay_jobs', queue, { ids: Object.keys(metadata), stages: [Stage.failed], metadata, endedBy });
  }

  remove(queue: string, state: EndState, ids?: readonly string[], endedBy?: number): Promise<Stepped> {
    return this.step('remove_jobs', queue, { ids, stages: [Stage[state]], endedBy });
  }

  counts(queue: string, key?: string): Promise<JobCounts> {
    return this.run('count_jobs', { ...this.names.queue(queue), key, stages: COUNTED }, this.calls.sockets.slow);
  }

  async queues(): Promise<string[]> {
    return (await this.run<string[]>('list_job_queues', {})).map(withoutPrefix);
  }

  getSet(id: string): Promise<SetRecord | undefined> {
    return this.withSet('get_job_set', id);
  }

  async listSets(limit: number, { key, after }: SetListing = {}): Promise<SetRecord[]> {
    const asked = { limit, key, after: after === undefined ? undefined : this.names.of(after) };
    return (await this.run<SetRow[]>('list_job_sets', asked)).map(readSet);
  }

  cancelSet(id: string, dropsThen = false): Promise<SetRecord | undefined> {
    return this.withSet('cancel_job_set', id, dropsThen);
  }

  async noteLogger(lifetime: number): Promise<void> {
    await this.run('note_job_logger', { lifetime });
  }

  watch(queue: string, wake: () => void): Promise<() => void> {
    return this.calls.wakeups.subscribe(this.names.of(queue), wake);
  }

  /** Waits for the sets that no socket has yet, or that are on the slow one. */
  flush(): Promise<void> {
    return this.sets.flush();
  }

  private run<Answer>(
    operation: Operation,
    asked: object,
    socket: Socket = this.calls.sockets.writing,
  ): Promise<Answer> {
    return this.calls.run(socket, { operation, asked: { ...asked, prefix: this.names.prefix } });
  }

  private async step(operation: Operation, queue: string, asked: object): Promise<Stepped> {
    const { count, hasMore, changed } = await this.run<StepAnswer>(operation, { ...this.names.queue(queue), ...asked });
    this.noteChanged(count);
    return { count, hasMore, changed: changed.map(readRecord) };
  }

  private async withSet(operation: Operation, id: string, dropsThen?: boolean): Promise<SetRecord | undefined> {
    const { set } = await this.run<{ set: SetRow | null }>(operation, { name: this.names.of(id), dropsThen });
    return set ? readSet(set) : undefined;
  }

  private noteChanged(rows: number): void {
    for (const vacuum of this.vacuums) vacuum.noteDead(rows);
  }
}

function writeEnding({ id, holder, state, delay, metadata, reply, keyDelay, isLost }: Ending): object {
  const stage = state === 'waiting' && delay ? Stage.retrying : Stage[state];
  return {
    id,
    holder,
    stage,
    delay,
    metadata: metadata && writeText(metadata),
    reply: reply && writeText(reply),
    keyDelay,
    isLost,
  };
}
