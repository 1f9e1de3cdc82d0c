import type { Bus } from '../../../bus/bus.js';
import { keyFromStore, keyToList, keyToStore } from '../../../bus/common/job-keys.js';
import { rethrowFromTransaction } from '../../../bus/link/transaction-joiner.js';
import type { Publication } from '../../../bus/publish/outgoing.js';
import { isId } from '../../../config/option-rules.js';
import { ConfigurationError } from '../../../errors.js';
import type { JobSet } from '../../../message/context.js';
import { describeSecret, type Message } from '../../../message/index.js';
import { jobStarterOf, type NewJob, type NewSet, type SetCounts, type SetRecord } from '../../../store/jobs.js';
import { captureScope } from '../../../util/async-scope.js';
import { newId } from '../../../util/new-id.js';
import type { JobLink } from '../job-link.js';
import type { KeyedJobSet, ListedJobSet, StartedJobSet } from '../job.js';
import { sendToLogger } from '../logger.js';
import { newJobOf } from '../stored.js';
import {
  checkCancelOptions,
  checkSetPage,
  checkStartAllOptions,
  type CancelJobSetOptions,
  type JobSetPage,
  type StartAllOptions,
} from './options.js';
import { needsDatabase, prepareJob, type OutgoingJob } from './start-job.js';
import { unlogged, type JobWriter } from './writer.js';

const MAX_SET = { jobs: 250_000, bytes: 128 * 1024 * 1024 };
const SUBJECT = 'A set of jobs';

/**
 * What the test harness puts in place of transactions. Its jobs are in memory, whatever store the app is configured
 * for.
 */
export interface TransactionStandIn {
  /** Whether that store would take part in the app's transactions. */
  readonly holdsJobs: boolean;
  afterCommit(handle: object, work: () => Promise<void>): Promise<void>;
}

/** A set whose messages are encoded, and have yet to meet the middleware. */
interface PreparedSet extends Omit<NewSet, 'jobs' | 'then'> {
  readonly jobs: readonly OutgoingJob[];
  readonly then: OutgoingJob | undefined;
}

/** `startAll`, and what is asked about its sets. */
export class JobSets {
  constructor(
    private readonly bus: Bus,
    private readonly jobs: JobLink,
    private readonly writer: JobWriter,
    private readonly standIn: TransactionStandIn | undefined,
  ) {}

  async start(messages: Iterable<Message>, given: StartAllOptions = {}): Promise<StartedJobSet> {
    const { transaction, ...options } = checkStartAllOptions(given, 'The startAll options');
    this.jobs.link(SUBJECT);
    const prepared = this.prepare(messages, options);
    if (!transaction) return this.store(prepared);
    if (this.standIn?.holdsJobs) return this.storeAfterCommit(prepared, transaction);
    if (!this.writer.joiner) throw needsDatabase('startAll');
    const joined = this.writer.open(transaction);
    joined.pin();
    const { set, isNew } = await jobStarterOf(joined)
      .startSet(await this.collect(prepared, unlogged))
      .catch(rethrowFromTransaction);
    return { ...keyedSetOf(set), isNew };
  }

  async get(id: string): Promise<SetRecord | undefined> {
    return isId(id) ? this.jobs.call(SUBJECT, (store) => store.getSet(id)) : undefined;
  }

  /** The newest first. */
  list(limit: number): Promise<SetRecord[]> {
    return this.jobs.call(SUBJECT, (store) => store.listSets(limit));
  }

  async page(given: JobSetPage = {}): Promise<ListedJobSet[]> {
    const { limit = 100, after, ...rest } = checkSetPage(given, 'The page');
    const key = keyToList(rest);
    return (await this.jobs.call(SUBJECT, (store) => store.listSets(limit, { key, after }))).map((set) => ({
      ...keyedSetOf(set),
      createdAt: new Date(set.createdAt),
      endedAt: set.endedAt === undefined ? undefined : new Date(set.endedAt),
    }));
  }

  async cancel(id: string, options: CancelJobSetOptions = {}): Promise<boolean> {
    const { then = true } = checkCancelOptions(options, 'The cancelJobSet options');
    const set = isId(id) ? await this.jobs.call(SUBJECT, (store) => store.cancelSet(id, !then)) : undefined;
    if (set) await this.jobs.cancelJobsOf(set);
    return set !== undefined;
  }

  private prepare(messages: Iterable<Message>, options: StartAllOptions): PreparedSet {
    if (typeof messages?.[Symbol.iterator] !== 'function') {
      throw new ConfigurationError(`startAll takes a list of jobs, but got ${describeSecret(messages)}.`);
    }
    if (Array.isArray(messages) && messages.length > MAX_SET.jobs) throw tooLarge();
    const { id = newId(), key, then, onFailure, priority, delay, ...sendOptions } = options;
    const [jobs, ofEach] = [[] as OutgoingJob[], { ...sendOptions, delay }];
    let bytes = 0;
    for (const message of messages) {
      const job = prepareJob(this.bus, 'startAll', message, ofEach, priority);
      if (jobs.push(job) > MAX_SET.jobs || (bytes += job.packet.body.length) > MAX_SET.bytes) throw tooLarge();
    }
    return {
      id,
      key: key === undefined ? undefined : keyToStore(key),
      jobs,
      then: then && prepareJob(this.bus, "startAll's then", then, sendOptions, priority),
      cancelsOnFailure: onFailure === 'cancel',
    };
  }

  /** Sends each through the publishing steps, as if it were started alone, and keeps what comes out. */
  private async collect(prepared: PreparedSet, toStore: (job: Publication) => NewJob): Promise<NewSet> {
    const jobs: NewJob[] = [];
    let then: NewJob | undefined;
    const into =
      (collect: (job: Publication) => void) =>
      (job: OutgoingJob): OutgoingJob => ({ ...job, routing: { ...job.routing, collect } });
    const all = prepared.jobs.map(into((job) => void jobs.push(toStore(job))));
    if (prepared.then) all.push(into((job) => void (then = unlogged(job)))(prepared.then));
    await this.bus.publisher.sendAll(all);
    return { ...prepared, jobs, then };
  }

  private async store(prepared: PreparedSet): Promise<StartedJobSet> {
    const [link, collected] = [this.jobs.link(SUBJECT), await this.collect(prepared, newJobOf)];
    const { set, isNew, isLogged } = await link.callUntimed(SUBJECT, async (connection) =>
      (await this.jobs.forWriting(connection)).startSet(collected),
    );
    if (isNew && isLogged) for (const job of collected.jobs) sendToLogger(link, job.queue, job);
    return { ...keyedSetOf(set), isNew };
  }

  private async storeAfterCommit(prepared: PreparedSet, handle: object): Promise<StartedJobSet> {
    const scope = captureScope();
    const { id, key, jobs } = prepared;
    let set = { ...keyedSetOf({ id, key, total: jobs.length, succeeded: 0, failed: 0, cancelled: 0 }), isNew: true };
    await this.standIn!.afterCommit(
      handle,
      async () => void (set = await scope.runInAsyncScope(() => this.store(prepared))),
    );
    return set;
  }
}

export function jobSetOf({ id, total, succeeded, failed, cancelled }: SetCounts): JobSet {
  return { id, total, succeeded, failed, cancelled };
}

export function keyedSetOf(set: SetCounts & Pick<SetRecord, 'key'>): KeyedJobSet {
  return { ...jobSetOf(set), key: set.key && keyFromStore(set.key) };
}

function tooLarge(): Error {
  return new ConfigurationError(
    `A set holds at most ${MAX_SET.jobs} jobs and ${MAX_SET.bytes / 2 ** 20} MiB, so none was started. ` +
      'Give each job several rows, or a reference to its data.',
  );
}
