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
import type { Channels } from '../channels.js';
import type { Database } from '../database.js';
import { wakeChannel } from '../names.js';
import type { Argument, Sockets } from '../sockets.js';
import { codeOf, escape, homeOf, jobKeysOf, optional, refOf, Stage, STAGES } from './layout.js';
import { CANCEL, CANCEL_SET, NOTE_LOGGER, REMOVE, REPLAY, RESCHEDULE } from './lua/change-scripts.js';
import { EXCHANGE } from './lua/exchange-script.js';
import { COUNTS, GET, GET_SET, LIST, LIST_SETS, QUEUES } from './lua/read-scripts.js';
import { START } from './lua/start-scripts.js';
import { idOf, recordsOf, setOf, takenOf, type JobsReply } from './replies.js';
import { packEnding, packHold, packJobs, packQueues, packRefs, packRows } from './requests.js';
import { SetStarter } from './set-starter.js';

const ALL_STAGES = Object.values(Stage).join('');
const CANCELLABLE = STAGES.waiting + STAGES.delayed + Stage.running;

type StepReply = [count: number, hasMore: number, changed: JobsReply, after?: number];
type ExchangeReply = [
  taken: JobsReply,
  takenCancelled: Buffer[],
  lost: Buffer[],
  cancelled: Buffer[],
  cancelledSets: Buffer[],
  changed: JobsReply,
  dueIn: number,
  hasMore: number,
  isLogged: number,
];

/** Each operation is one script, but for a large set. */
export class RedisJobStore implements JobStore {
  readonly pollInterval = 1_000;
  private readonly sets = new SetStarter((script, args) => this.store(script, args));
  private readonly keys: readonly string[];
  /** A queue's wake channel is this and the queue's code. */
  private readonly channel: string;

  constructor(
    private readonly sockets: Sockets,
    private readonly database: Database,
    prefix: string,
    private readonly openChannels: () => Promise<Channels>,
  ) {
    this.keys = jobKeysOf(prefix);
    this.channel = wakeChannel(sockets.db, `${this.keys[0]}:`);
  }

  async start(jobs: readonly NewJob[]): Promise<Started> {
    type Reply = [now: Buffer, isLogged: number, places: number[], records: JobsReply];
    const [now, isLogged, places, records] = await this.store<Reply>(START, [packJobs(jobs), packQueues(jobs)]);
    const found = Array<JobRecord | undefined>(jobs.length).fill(undefined);
    recordsOf(records).forEach((record, at) => (found[places[at]! - 1] = record));
    return { now: now.readDoubleBE(), found, isLogged: isLogged === 1 };
  }

  startSet(set: NewSet): Promise<StartedSet> {
    return this.sets.start(set);
  }

  async exchange(asked: Exchange): Promise<Exchanged> {
    const { worker, tidy, take } = asked;
    const code = codeOf(asked.queue);
    const args = [
      ...[code, asked.lease, optional(worker?.name), worker?.isLeaving ? 1 : '', asked.wakesOthers ? 1 : ''],
      packRows(asked.reports, (report) => `${packHold(code, report)}\0${optional(report.progress)}`),
      packRows(asked.endings, (ending) => packEnding(code, ending)),
      packRows(asked.held, (hold) => packHold(code, hold)),
      tidy?.keep ?? '',
    ];
    if (take) {
      const { holder, room, bytes, turn, total, perKey, isOrdered } = take;
      args.push(escape(holder), room, bytes, turn, total ?? '', perKey ?? '', isOrdered ? 1 : '');
    }
    const [taken, takenCancelled, lost, cancelled, cancelledSets, changed, dueIn, hasMore, isLogged] =
      await this.store<ExchangeReply>(EXCHANGE, args);
    return {
      taken: takenOf(taken, takenCancelled),
      lost: lost.map(idOf),
      cancelled: cancelled.map(idOf),
      cancelledSets: cancelledSets.map(setOf),
      changed: recordsOf(changed),
      dueIn: dueIn < 0 ? undefined : dueIn,
      hasMore: hasMore === 1,
      isLogged: isLogged === 1,
    };
  }

  async get(queue: string, ids: readonly string[], isWatching = false): Promise<JobRecord[]> {
    return recordsOf(await this.store(GET, [packRefs(codeOf(queue), ids), isWatching ? 1 : ''], isWatching));
  }

  async list(queue: string, { state, key, after, isNewestFirst, limit, bytes }: Listing): Promise<JobRecord[]> {
    const code = codeOf(queue);
    const range = [code, optionalHome(code, key), state ? STAGES[state] : ALL_STAGES];
    return recordsOf(await this.read(LIST, [...range, after ?? '', isNewestFirst ? 1 : '', limit, bytes]));
  }

  async cancel(queue: string, { id, key, set, state }: Selection): Promise<Stepped> {
    const code = codeOf(queue);
    const [ref, home] = [id === undefined ? '' : refOf(code, id), optionalHome(code, key)];
    const args = [code, ref, home, optional(set), state ? STAGES[state] : CANCELLABLE];
    // Replayed jobs that have left a set still lie among its own, and may fill a whole step.
    for (let after = 0; ;) {
      const reply: StepReply = await this.store(CANCEL, [...args, after]);
      if (reply[0] > 0 || reply[1] === 0) return steppedOf(reply);
      after = reply[3]!;
    }
  }

  async reschedule(queue: string, id: string, delay: number): Promise<Stepped> {
    return steppedOf(await this.store(RESCHEDULE, [refOf(codeOf(queue), id), delay]));
  }

  async replay(queue: string, jobs: readonly Pick<StoredJob, 'id' | 'metadata'>[], endedBy?: number): Promise<Stepped> {
    const code = codeOf(queue);
    const rows = packRows(jobs, ({ id, metadata }) => `${refOf(code, id)}\0${escape(metadata)}`);
    return steppedOf(await this.store(REPLAY, [rows, endedBy ?? '']));
  }

  async remove(queue: string, state: EndState, ids?: readonly string[], endedBy?: number): Promise<Stepped> {
    const code = codeOf(queue);
    return steppedOf(
      await this.store(REMOVE, [code, Stage[state], ...(ids ? [packRefs(code, ids), endedBy ?? ''] : [])]),
    );
  }

  async counts(queue: string, key?: string): Promise<JobCounts> {
    type Reply = [number, number, number, number, number];
    const code = codeOf(queue);
    const [waiting, delayed, running, failed, consumers] = await this.read<Reply>(COUNTS, [
      code,
      optionalHome(code, key),
    ]);
    return { waiting, delayed, running, failed, consumers };
  }

  async queues(): Promise<string[]> {
    return (await this.read<Buffer[]>(QUEUES, [])).map(String);
  }

  async getSet(id: string): Promise<SetRecord | undefined> {
    const record = await this.read<Buffer | null>(GET_SET, [optional(id)]);
    return record ? setOf(record) : undefined;
  }

  async listSets(limit: number, { key, after }: SetListing = {}): Promise<SetRecord[]> {
    return (await this.read<Buffer[]>(LIST_SETS, [limit, optional(key), optional(after)])).map(setOf);
  }

  async cancelSet(id: string, dropsThen = false): Promise<SetRecord | undefined> {
    const record = await this.store<Buffer | null>(CANCEL_SET, [optional(id), dropsThen ? 1 : '']);
    return record ? setOf(record) : undefined;
  }

  async noteLogger(lifetime: number): Promise<void> {
    await this.store(NOTE_LOGGER, [lifetime]);
  }

  async watch(queue: string, wake: () => void): Promise<() => void> {
    this.sockets.checkOpen();
    const channels = await this.openChannels();
    return channels.subscribe([[{ name: this.channel + codeOf(queue) }, () => wake()]]);
  }

  private read<T>(script: string, args: readonly Argument[]): Promise<T> {
    return this.database.run(script, this.keys, args);
  }

  private store<T>(script: string, args: readonly Argument[], isLikelyToStore?: boolean): Promise<T> {
    return this.database.store(script, this.keys, [...args, this.channel], isLikelyToStore);
  }
}

function optionalHome(code: string, key: string | undefined): string {
  return key === undefined ? '' : homeOf(code, key);
}

function steppedOf([count, hasMore, changed]: StepReply): Stepped {
  return { count, hasMore: hasMore === 1, changed: recordsOf(changed) };
}
