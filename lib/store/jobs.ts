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

/** Of every `LOW_TURN` turns, one is for low jobs. Of every `NORMAL_TURN`, one is for normal jobs unless it is that one. */
export const [NORMAL_TURN, LOW_TURN] = [5, 25];

export interface NewJob {
  readonly queue: string;
  readonly id: string;
  /** It may be empty. */
  readonly key: string;
  readonly rank: Rank;
  /** With 0 it waits at once. */
  readonly delay: number;
  /** Opaque: one line of text, which may be empty. */
  readonly metadata: string;
  readonly body: Uint8Array;
  /** Its id was given by the user, so it may have a record. Any other can have one only after a repeated call. */
  readonly isNamed?: boolean | undefined;
  /**
   * While a job of its queue with this value has not ended, the newest such job stands for it.
   * If that runs and is marked as cancelled, this one is stored as well, and is delayed first.
   */
  readonly unique?: string | undefined;
  /**
   * With `unique`, it debounces. If the newest such job runs or waits for a retry, this one is stored as well. Otherwise
   * that one takes its key, rank, metadata and body, and is delayed anew, but to at most `maxWait` after it was created. A job that
   * debounces is always delayed first.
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
  /** For the `then` of a set: how that ended. */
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
  /** Of the run that it is in, or that ended it. */
  readonly startedAt: number | undefined;
  readonly endedAt: number | undefined;
}

export interface Started {
  readonly now: number;
  /** For each job: nothing if it was stored, and else the record that stands for it. */
  readonly found: readonly (JobRecord | undefined)[];
  /** The places of the jobs that were left out, as they would have had to wait. */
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
  /** No other exchange has the same, but a repeated one. */
  readonly holder: string;
  /** At most `STEP`. */
  readonly room: number;
  /** It ends with the job whose body takes the sum to this. */
  readonly bytes: number;
  /** How many jobs this worker has taken so far. It decides whose turn it is among the ranks. */
  readonly turn: number;
  /** It takes none that would make more than so many run, of the queue and of one key. */
  readonly total: number | undefined;
  readonly perKey: number | undefined;
  /** A key gives only its oldest waiting job, whatever its rank, and none while one of its jobs runs or waits for a retry. */
  readonly isOrdered: boolean;
}

/** All that a worker has to say and to ask about one queue. Its parts are carried out in this order. */
export interface Exchange {
  readonly queue: string;
  readonly lease: number;
  /** It counts as a consumer for a lease from now, or with `isLeaving` no longer. */
  readonly worker?: { readonly name: string; readonly isLeaving: boolean } | undefined;
  readonly reports: readonly ProgressReport[];
  readonly endings: readonly Ending[];
  /** Each that still holds gets a lease from now. A store may leave one as it is while three quarters of it are left. */
  readonly held: readonly JobHold[];
  /**
   * Rescues the jobs whose lease has run out: they wait again, or end if marked as cancelled. Also removes the succeeded
   * and cancelled jobs of the queue, and the sets of any, that ended more than `keep` ago.
   */
  readonly tidy?: { readonly keep: number } | undefined;
  /**
   * With or without it, delayed jobs that are due now wait. One with `unique` goes on showing as delayed while another
   * with its value waits, runs or waits for a retry. Then jobs are taken: the ranks get their turns, a turn that a rank cannot
   * use goes to the highest that can, within a rank the keys give one job each in turn, and a key gives its oldest.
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

/** What every change tells. */
interface Changes {
  /** Those of the changed jobs that `get` has marked as watched, as they are now. */
  readonly changed: readonly JobRecord[];
}

export interface Exchanged extends Changes {
  /** In the order of their turns, within each rank. */
  readonly taken: readonly TakenJob[];
  /** The ids in `held` that hold no more, and those that are marked as cancelled. */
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
  /** As in `Take`. */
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
  /** With the delayed ones that are due. */
  readonly waiting: number;
  readonly delayed: number;
  readonly running: number;
  readonly failed: number;
  readonly consumers: number;
}

/** The part of a `JobStore` that can write within the app's own transaction. */
export interface JobStarter {
  /**
   * Takes at most `STEP`, of any queues, and treats them as if they were started one after another. A job whose id has a
   * record is not stored, whatever else it asks for but `replaces`. One with the id or the `unique` of a job in an open
   * transaction waits for that to end, and the others with it, unless it `mayPostpone`.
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

  /** By `number`. It is empty only if there is no more. */
  list(queue: string, listing: Listing): Promise<JobRecord[]>;

  /** Ends jobs that have not ended, but only marks those that run. It counts neither kind twice. */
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

  /** Those of a key have no consumers, and its delayed jobs count as that until a worker has seen that they are due. */
  counts(queue: string, key?: string): Promise<JobCounts>;

  /** The queues that have a record. It may also name some that had one. */
  queues(): Promise<string[]>;

  getSet(id: string): Promise<SetRecord | undefined>;

  /** The newest first. `after` is a set's id, and none follows one that is gone. */
  listSets(limit: number, of?: SetListing): Promise<SetRecord[]>;

  /** Marks a set that has not ended, and with it all of its jobs, as cancelled. `cancel` then ends those that wait. */
  cancelSet(id: string, dropsThen?: boolean): Promise<SetRecord | undefined>;

  /** For this long, answers have `isLogged`. */
  noteLogger(lifetime: number): Promise<void>;

  /**
   * Calls `wake` after a job of the queue was started, replayed, rescheduled or cancelled, by any process. A call may be
   * lost. Resolves, once it listens, to the function that ends it.
   */
  watch(queue: string, wake: () => void): Promise<() => void>;

  /** How often a worker must look by itself. */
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
