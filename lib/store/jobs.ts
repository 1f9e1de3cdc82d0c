// The contract of the store's jobs. It decides who may run what and when, and knows nothing of messages or handlers.
//
// Queues are named by their topic. Ids, keys and unique values are well-formed text without control characters, of up to
// 1,600 bytes. Times are milliseconds, on the server's clock.
import type { Connection } from '../transport/connection.js';
import type { JoinedTransaction } from '../transport/outbox.js';

/** Where a job is on its way. The last three are its ends. */
export type JobState = 'delayed' | 'waiting' | 'running' | 'succeeded' | 'failed' | 'cancelled';
export type EndState = 'succeeded' | 'failed' | 'cancelled';

/** High, normal and low. */
export type Rank = 0 | 1 | 2;

/** The most jobs that an operation goes through in one step, so that none holds up the server. */
export const STEP = 1_000;

/** Every 25th turn is for low jobs, the rest of every 5th are for normal jobs, and all others are for high jobs. */
export const [NORMAL_TURN, LOW_TURN] = [5, 25];

export interface NewJob {
  readonly queue: string;
  readonly id: string;
  /** It may be empty. */
  readonly key: string;
  readonly rank: Rank;
  /** With 0, the job is waiting at once. */
  readonly delay: number;
  /** Opaque: one line of text, which may be empty. */
  readonly metadata: string;
  readonly body: Uint8Array;
  /** The user chose its id, so a record may have that id already. A generated id has one only if the call is repeated. */
  readonly isNamed?: boolean | undefined;
  /**
   * Jobs of a queue that share this value and have not ended are twins. A job that has a twin is not stored, and the newest
   * twin stands for it. But if that twin runs and is marked as cancelled, the job is stored, and starts as delayed.
   */
  readonly unique?: string | undefined;
  /**
   * Needs `unique`. The newest twin takes this job's key, rank, metadata and body, and is delayed anew, until at most
   * `maxWait` after the twin was created. If the twin runs or waits for a retry, this job is stored instead. A job that
   * debounces always starts as delayed.
   */
  readonly debounce?: { readonly maxWait: number } | undefined;
  /** It takes the place of the record with its id, whatever state that has. Such jobs have no set, `unique` or transaction. */
  readonly replaces?: boolean | undefined;
}

export interface SetCounts {
  readonly id: string;
  readonly total: number;
  readonly succeeded: number;
  readonly failed: number;
  readonly cancelled: number;
}

export interface NewSet {
  readonly id: string;
  /** Sets can be listed by it. */
  readonly key?: string | undefined;
  /** Their ids are new, and none has `unique` or `replaces`. They may be of several queues, and be as many as 250,000 with 128 MiB. */
  readonly jobs: readonly NewJob[];
  /** Started in the step that ends the last of `jobs`. Its delay counts from then. */
  readonly then: NewJob | undefined;
  /** Whether the first failure cancels the set, as `cancelSet` does. */
  readonly cancelsOnFailure: boolean;
}

export interface SetRecord extends SetCounts {
  readonly key: string | undefined;
  /** The queues of its jobs. */
  readonly queues: readonly string[];
  readonly createdAt: number;
  readonly endedAt: number | undefined;
}

/** What both a record and a taken job have. */
export interface StoredJob {
  readonly id: string;
  readonly key: string;
  readonly rank: Rank;
  readonly metadata: string;
  readonly body: Uint8Array;
  /** If it is the `then` of a set: the counts with which the set ended. */
  readonly joined: SetCounts | undefined;
}

export interface JobRecord extends StoredJob {
  /** Rises with each job of its queue, in the order of starting, and never changes. */
  readonly number: number;
  /** Rises with each change of what the record shows. */
  readonly version: number;
  readonly state: JobState;
  readonly set: string | undefined;
  /** Both are opaque text. */
  readonly progress: string | undefined;
  readonly reply: string | undefined;
  readonly createdAt: number;
  /** When its latest delay ends or ended. Without one, it is `createdAt`. */
  readonly dueAt: number;
  /** When its current run began, or the run that ended it. */
  readonly startedAt: number | undefined;
  readonly endedAt: number | undefined;
}

export interface Started {
  readonly now: number;
  /** For each job: nothing if it was stored, and else the record that stands for it. */
  readonly found: readonly (JobRecord | undefined)[];
  /** The indexes of the jobs that were not started, as they would have had to wait for an open transaction. */
  readonly postponed?: readonly number[];
  /** See `noteLogger`. */
  readonly isLogged: boolean;
}

export interface StartedSet {
  /** As it is after the call. */
  readonly set: SetRecord;
  /** False if the id had a set. Nothing was started then. */
  readonly isNew: boolean;
  readonly isLogged: boolean;
}

/** A worker's hold on a job. It lasts while the job runs under that holder: until its lease has run out and it is rescued. */
export interface JobHold {
  readonly id: string;
  readonly holder: string;
}

interface ProgressReport extends JobHold {
  readonly progress: string;
}

/**
 * The end of a run. Unless it has succeeded, a job that is marked as cancelled ends as cancelled, whatever is asked.
 * With `waiting` it is back in its place, or with a `delay` it waits for a retry, and shows as delayed.
 */
export interface Ending extends JobHold {
  readonly state: EndState | 'waiting';
  readonly delay?: number | undefined;
  readonly metadata?: string | undefined;
  readonly reply?: string | undefined;
  /** With `waiting`: no job of its key is taken for this long, but perhaps one that is started meanwhile. */
  readonly keyDelay?: number | undefined;
  /** With `waiting`: it counts as rescued. */
  readonly isLost?: boolean | undefined;
}

export interface Take {
  /** Unique to this exchange. A repeat of the exchange has the same. */
  readonly holder: string;
  /** At most `STEP`. */
  readonly room: number;
  /** The take ends with the job that brings the total size of the bodies to this. */
  readonly bytes: number;
  /** How many jobs this worker has taken so far. It decides whose turn it is among the ranks. */
  readonly turn: number;
  /** The most jobs that may run at once, in the whole queue and for one key. */
  readonly total: number | undefined;
  readonly perKey: number | undefined;
  /** A key gives only its oldest waiting job, whatever its rank, and none while one of its jobs runs or waits for a retry. */
  readonly isOrdered: boolean;
}

/** All that a worker has to say and to ask about one queue. Its parts are carried out in this order. */
export interface Exchange {
  readonly queue: string;
  readonly lease: number;
  /** The worker counts as a consumer for one lease from now. With `isLeaving`, it stops counting. */
  readonly worker?: { readonly name: string; readonly isLeaving: boolean } | undefined;
  readonly reports: readonly ProgressReport[];
  readonly endings: readonly Ending[];
  /** Renews the lease of each hold that still lasts. A store may skip a lease of which three quarters are left. */
  readonly held: readonly JobHold[];
  /**
   * Rescues the jobs whose lease has run out: they wait again, or end if marked as cancelled. Also removes the succeeded
   * and cancelled jobs of the queue, and the sets of any, that ended more than `keep` ago.
   */
  readonly tidy?: { readonly keep: number } | undefined;
  /**
   * First, also without a take, delayed jobs that are due become waiting. A job stays delayed while a twin waits, runs or
   * waits for a retry. Then jobs are taken. The ranks get their turns, and a turn that a rank cannot use goes to the highest
   * rank that can. Within a rank the keys take turns, and each gives its oldest job.
   */
  readonly take?: Take | undefined;
  /** Calls the queue's watchers afterwards. */
  readonly wakesOthers: boolean;
}

export interface TakenJob extends StoredJob {
  /** It was rescued since it last was in a worker. */
  readonly isRescued: boolean;
  /** Its set is cancelled, so it must be given back and not run. */
  readonly isCancelled: boolean;
}

/** Part of the answer of each operation that changes jobs. */
interface Changes {
  /** Those of the changed jobs that `get` has marked as watched, as they are now. */
  readonly changed: readonly JobRecord[];
}

export interface Exchanged extends Changes {
  /** In the order of their turns, within each rank. */
  readonly taken: readonly TakenJob[];
  /** The ids in `held` whose hold has ended, and those whose job is marked as cancelled. */
  readonly lost: readonly string[];
  readonly cancelled: readonly string[];
  /** The sets that one of `endings` has cancelled. */
  readonly cancelledSets: readonly SetRecord[];
  /** How long until the next delay of a job or a key ends. */
  readonly dueIn: number | undefined;
  /** A step or `bytes` was used up, so the same exchange would do more. */
  readonly hasMore: boolean;
  readonly isLogged: boolean;
}

export interface Listing {
  readonly state?: JobState | undefined;
  readonly key?: string | undefined;
  /** A job's `number`. */
  readonly after?: number | undefined;
  readonly isNewestFirst?: boolean | undefined;
  /** At most `STEP`. */
  readonly limit: number;
  /** The page ends with the job that brings the total size of the bodies to this. */
  readonly bytes: number;
}

export interface SetListing {
  readonly key?: string | undefined;
  readonly after?: string | undefined;
}

/** The jobs to cancel. It has one member at most, and with none it means all. */
export interface Selection {
  readonly id?: string;
  readonly key?: string;
  readonly set?: string;
  readonly state?: 'waiting';
}

export interface Stepped extends Changes {
  readonly count: number;
  /** Another call may find more. */
  readonly hasMore: boolean;
}

export interface JobCounts {
  /** It includes the delayed jobs that are due. */
  readonly waiting: number;
  readonly delayed: number;
  readonly running: number;
  readonly failed: number;
  readonly consumers: number;
}

/** The part of a `JobStore` that can write within the app's own transaction. */
export interface JobStarter {
  /**
   * Starts at most `STEP` jobs, of any queues, as if one after another. A job whose id has a record is stored only if it
   * `replaces`. If an open transaction has a job with the same id or `unique`, the whole call waits for that to end. With
   * `mayPostpone`, it leaves such a job out instead.
   */
  start(jobs: readonly NewJob[], mayPostpone?: boolean): Promise<Started>;

  /** Starts all of the jobs or none, whenever the caller or the server dies. Once it resolves, each has its record. */
  startSet(set: NewSet): Promise<StartedSet>;
}

/**
 * The jobs of one prefix. Each operation is atomic, is durable once it resolves, and is safe to repeat. Its cost does not
 * grow with the jobs and keys that it leaves alone, but for `counts`.
 */
export interface JobStore extends JobStarter {
  exchange(exchange: Exchange): Promise<Exchanged>;

  /** The records that exist, of at most `STEP` ids. With `isWatching`, it marks them as watched from now on. */
  get(queue: string, ids: readonly string[], isWatching?: boolean): Promise<JobRecord[]>;

  /** One page, in the order of `number`. It is empty only if no job is left to list. */
  list(queue: string, listing: Listing): Promise<JobRecord[]>;

  /** Ends the jobs that wait or are delayed, and marks those that run. A repeat counts none of them again. */
  cancel(queue: string, selection: Selection): Promise<Stepped>;

  /** For a job that shows as delayed or waiting. With 0 it is due now. A job that waits for a retry stays one. */
  reschedule(queue: string, id: string, delay: number): Promise<Stepped>;

  /**
   * Gives those of these jobs that are failed new metadata, and makes them wait in their old place, without progress. One
   * with `unique` is delayed and due instead. Each counts in its set again, unless that has ended or is cancelled.
   * It leaves one that ended after `endedBy`, which has failed again since its caller saw it.
   */
  replay(queue: string, jobs: readonly Pick<StoredJob, 'id' | 'metadata'>[], endedBy?: number): Promise<Stepped>;

  /** Removes the records in this state: those of these ids, or a step of them all. With ids, `endedBy` is as for `replay`. */
  remove(queue: string, state: EndState, ids?: readonly string[], endedBy?: number): Promise<Stepped>;

  /** For one key, `consumers` is 0, and a job counts as delayed until a worker has seen that it is due. */
  counts(queue: string, key?: string): Promise<JobCounts>;

  /** The queues that have a record. It may also name some that had one. */
  queues(): Promise<string[]>;

  getSet(id: string): Promise<SetRecord | undefined>;

  /** The newest first. `after` is a set's id. If that set is gone, the list is empty. */
  listSets(limit: number, of?: SetListing): Promise<SetRecord[]>;

  /** Marks a set that has not ended, and with it all of its jobs, as cancelled. `cancel` then ends those that wait. */
  cancelSet(id: string, dropsThen?: boolean): Promise<SetRecord | undefined>;

  /** Notes that a logger listens. For this long, the answers of all replicas have `isLogged`. */
  noteLogger(lifetime: number): Promise<void>;

  /**
   * Calls `wake` after a job of the queue was started, replayed, rescheduled or cancelled, by any process. A call may be
   * lost. Resolves, once it listens, to the function that ends it.
   */
  watch(queue: string, wake: () => void): Promise<() => void>;

  /** How often a worker must poll, since a call of `wake` may be lost. */
  readonly pollInterval: number;
}

/** The connection of a transport that has `holdsJobs`. */
export interface JobsConnection extends Connection {
  readonly jobs: JobStore;
}

/** The queues of these jobs, each once. */
export function queuesOf(jobs: readonly NewJob[]): string[] {
  const queues = new Set<string>();
  for (const { queue } of jobs) queues.add(queue);
  return [...queues];
}

export function jobStoreOf(connection: Connection): JobStore {
  return (connection as JobsConnection).jobs;
}

/** For a transaction in the database of such a transport. */
export function jobStarterOf(transaction: JoinedTransaction): JobStarter {
  return (transaction as JoinedTransaction & { readonly jobs: JobStarter }).jobs;
}
