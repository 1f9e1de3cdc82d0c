import type { Bus } from '../../../bus/bus.js';
import { checkJobKey, keyToList, keyToStore, requireKey, type JobKey } from '../../../bus/common/job-keys.js';
import type { PauseSwitches, QueueCounts, QueueHooks } from '../../../bus/queues/hooks.js';
import type { LaneRequest, LetterLane } from '../../../bus/queues/letter-lane.js';
import type { MessageSurvey, PurgeOptions } from '../../../bus/queues/protobunny-queue.js';
import { QueueHandle } from '../../../bus/queues/queue-handle.js';
import { checkPurgeOptions } from '../../../bus/queues/queue-rules.js';
import { messageQueueOf, type QueueSource } from '../../../bus/queues/queue-source.js';
import { MAX_DELAY } from '../../../config/limits.js';
import { isId, waitRules } from '../../../config/option-rules.js';
import { milliseconds, requiring, shape } from '../../../config/rules.js';
import { RequestTimeoutError } from '../../../errors.js';
import type { Message, MessageType } from '../../../message/index.js';
import { jobStoreOf, STEP, type JobRecord, type JobStore, type Selection, type Stepped } from '../../../store/jobs.js';
import type { Connection, StoredPacket } from '../../../transport/connection.js';
import { PREFETCH_BYTES } from '../../../transport/kit/prefetch.js';
import { hideFields } from '../../../util/credentials.js';
import { onAbort } from '../../../util/on-abort.js';
import { show } from '../../../util/text.js';
import type { JobLink } from '../job-link.js';
import type { Job } from '../job.js';
import { readJob } from '../read-job.js';
import { browseFailedJobs, FailedJobs } from './failed-jobs.js';
import type { JobPage, ProtobunnyJobQueue, WaitForJobOptions } from './protobunny-job-queue.js';
import { checkIdText, checkJobPage, readPage } from './read-page.js';
import { purgeWaitingJobs, surveyWaitingJobs } from './waiting-jobs.js';
import { notFound, type JobObserver, type Watchers } from './watchers.js';

const END_STATES = ['succeeded', 'failed', 'cancelled'] as const;

const checkWait = shape<WaitForJobOptions>(waitRules);
const checkSelection = requiring(['key'], shape<{ key: JobKey }>({ key: checkJobKey }));
const checkDelay = requiring(['delay'], shape<{ delay: number }>({ delay: milliseconds(0, MAX_DELAY) }));

interface JobQueueParts {
  readonly bus: Bus;
  readonly jobs: JobLink;
  readonly watchers: Watchers;
  readonly features: readonly QueueHooks[];
  readonly pauses: PauseSwitches;
}

/**
 * A `ProtobunnyJobQueue` without `watchJob`, which the Nest layer adds. An id that no job can have is simply not found.
 */
export class JobQueue<T extends Message> extends QueueHandle<T> implements Omit<ProtobunnyJobQueue<T>, 'watchJob'> {
  private readonly jobs: JobLink;
  private readonly watchers: Watchers;

  constructor(
    readonly type: MessageType<T>,
    { bus, jobs, watchers, features, pauses }: JobQueueParts,
    source: QueueSource<T> = messageQueueOf(bus.topics, type),
  ) {
    super(source, jobs.link(source.queue.topic), features, pauses);
    [this.jobs, this.watchers] = [jobs, watchers];
    hideFields(this, 'name');
  }

  async getJob(id: string): Promise<Job<T> | undefined> {
    const record = await this.getRecord(id);
    return record && readJob(this.type, record);
  }

  async getRecord(id: string): Promise<JobRecord | undefined> {
    return canBeId(id) ? this.jobs.get(this.name, id) : undefined;
  }

  async getJobs(page: JobPage = {}): Promise<Job<T>[]> {
    return (await this.getRecords(page)).map((record) => readJob(this.type, record));
  }

  async getRecords(page: JobPage): Promise<JobRecord[]> {
    const { state, set, limit = 100, after, newestFirst: isNewestFirst, ...rest } = checkJobPage(page, 'The page');
    const key = keyToList(rest);
    if (key !== undefined) requireKey(this.type);
    // An empty `after`, as the URL of a first page has it, counts as none.
    const last = after ? await this.getRecord(after) : undefined;
    if (after && !last) throw notFound(this.name, after);
    return readPage(this.jobs, this.name, { state, key, limit, after: last?.number, isNewestFirst }, set);
  }

  async countJobs(selection: { key: JobKey }): ReturnType<ProtobunnyJobQueue['countJobs']> {
    const key = this.keyOf(selection);
    const { delayed, waiting, running, failed } = await this.ask((store) => store.counts(this.name, key));
    return { delayed, waiting, running, failed };
  }

  async waitForJob(id: string, options: WaitForJobOptions = {}): Promise<Job<T>> {
    const { timeout, signal } = checkWait(options, 'The waitForJob options');
    signal?.throwIfAborted();
    const endings: ((() => void) | undefined)[] = [];
    const ended = new Promise<JobRecord>((resolve, reject) => {
      const next = (record: JobRecord): void => void (record.endedAt !== undefined && resolve(record));
      endings.push(
        this.observe(id, { next, error: reject }),
        signal && onAbort(signal, () => reject(signal.reason as Error)),
      );
      if (timeout === undefined) return;
      const problem = `The job ${show(id)} of ${this.name} has not ended within ${timeout} ms. It goes on, so wait again.`;
      const timer = setTimeout(() => reject(new RequestTimeoutError(problem)), timeout);
      endings.push(() => clearTimeout(timer));
    });
    return readJob(this.type, await ended.finally(() => endings.forEach((end) => end?.())));
  }

  /** Returns the function that ends it. */
  observe(id: string, observer: JobObserver): () => void {
    if (!canBeId(id)) throw notFound(this.name, id);
    return this.watchers.add(this.name, id, observer);
  }

  async cancelJob(id: string): Promise<boolean> {
    const before = await this.getRecord(id);
    if (!before || before.endedAt !== undefined) return false;
    if ((await this.cancel({ id })) > 0) return true;
    // Another call has come first, or this one was sent again after a lost answer.
    const state = (await this.getRecord(id))?.state;
    return state === 'running' || state === 'cancelled';
  }

  async cancelJobs(selection: { key: JobKey }): Promise<number> {
    const key = this.keyOf(selection);
    await this.jobs.catchUp();
    return this.cancel({ key });
  }

  async removeJob(id: string): Promise<boolean> {
    await this.cancelJob(id);
    const record = await this.getRecord(id);
    return record !== undefined && (await this.remove([record])) > 0;
  }

  async removeJobs(selection: { key: JobKey }): Promise<number> {
    await this.cancelJobs(selection);
    const listing = { key: this.keyOf(selection), limit: STEP, bytes: PREFETCH_BYTES };
    for (let [count, after] = [0, 0]; ;) {
      const page = await this.ask((store) => store.list(this.name, { ...listing, after }));
      if (page.length === 0) return count;
      count += await this.remove(page);
      after = page.at(-1)!.number;
    }
  }

  async rescheduleJob(id: string, options: { delay: number }): Promise<boolean> {
    const delay = Math.ceil(checkDelay(options, 'The rescheduleJob options').delay);
    if (!(await this.getRecord(id))) return false;
    return (await this.change((store) => store.reschedule(this.name, id, delay))) > 0;
  }

  override async getMessageCount(): Promise<number> {
    return (await countsOf(this.jobs, this.name)).waiting;
  }

  override async getConsumerCount(): Promise<number> {
    return (await countsOf(this.jobs, this.name)).consumers;
  }

  override async getDeadLetterCount(): Promise<number> {
    return (await countsOf(this.jobs, this.name)).dead;
  }

  override surveyMessages(): Promise<MessageSurvey> {
    return surveyWaitingJobs(this.jobs, this.name);
  }

  override async purge(options: PurgeOptions = {}): Promise<number> {
    const { mark, signal, onProgress } = checkPurgeOptions(options, 'The purge options');
    if (mark || signal || onProgress) return purgeWaitingJobs(this.jobs, this.name, options);
    return this.cancel({ state: 'waiting' });
  }

  override async delete(): Promise<void> {
    await this.cancel({});
    for (const state of END_STATES) {
      await this.change((store) => store.remove(this.name, state));
    }
    for (const feature of this.features) await feature.queueDeleted?.(this.queue);
  }

  protected override browse(connection: Connection, offset: number): AsyncIterable<Pick<StoredPacket, 'packet'>> {
    return browseFailedJobs(jobStoreOf(connection), this.name, offset);
  }

  protected override lettersOn(_connection: Connection, { ids }: LaneRequest): LetterLane {
    return new FailedJobs(this.jobs, this.name, ids);
  }

  protected override purgeAllLetters(): Promise<number> {
    return this.letters.take('purge', {}, {});
  }

  private keyOf(selection: { key: JobKey }): string {
    const { key } = checkSelection(selection, 'The selection');
    requireKey(this.type);
    return keyToStore(key);
  }

  /** Leaves those that have not ended. */
  private async remove(records: readonly JobRecord[]): Promise<number> {
    let count = 0;
    for (const state of END_STATES) {
      const ids = records.filter((record) => record.state === state).map(({ id }) => id);
      if (ids.length > 0) count += await this.change((store) => store.remove(this.name, state, ids));
    }
    return count;
  }

  private cancel(selection: Selection): Promise<number> {
    return this.change((store) => store.cancel(this.name, selection));
  }

  private ask<R>(operation: (store: JobStore) => Promise<R>): Promise<R> {
    return this.jobs.call(this.name, operation);
  }

  private change(step: (store: JobStore) => Promise<Stepped>): Promise<number> {
    return this.jobs.change(this.name, step);
  }
}

export async function countsOf(jobs: JobLink, topic: string): Promise<Record<keyof QueueCounts, number>> {
  const { waiting, delayed, running, failed, consumers } = await jobs.call(topic, (store) => store.counts(topic));
  return { waiting, delayed, running, dead: failed, consumers };
}

function canBeId(id: unknown): boolean {
  checkIdText(id, 'The id');
  return isId(id);
}
