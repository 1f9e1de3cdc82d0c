import type { Bus } from '../../bus/bus.js';
import type { Feature } from '../../bus/feature.js';
import { TransactionJoiner } from '../../bus/link/transaction-joiner.js';
import type { Publication, SendStep } from '../../bus/publish/outgoing.js';
import type { PauseSwitches, QueueCounts, QueueHooks } from '../../bus/queues/hooks.js';
import type { QueueHandle } from '../../bus/queues/queue-handle.js';
import type { QueueSource } from '../../bus/queues/queue-source.js';
import type { Binding } from '../../bus/worker/binding.js';
import type { Attachment } from '../../bus/worker/hooks.js';
import { ConfigurationError } from '../../errors.js';
import type { Message, MessageType } from '../../message/index.js';
import type { Queue } from '../../transport/connection.js';
import { rejecting } from '../../util/rejecting.js';
import { Underway } from '../../util/underway.js';
import { within } from '../../util/waiting.js';
import { JobLink } from './job-link.js';
import type { StartedJob, StartedJobSet } from './job.js';
import { attachToLogger } from './logger.js';
import { countsOf, JobQueue } from './queue/job-queue.js';
import { UnknownJob } from './queue/unknown-job.js';
import { Watchers } from './queue/watchers.js';
import { rejectIfCancelled } from './start/cancelled-request.js';
import type { StartAllOptions, StartOptions } from './start/options.js';
import { JobSets, type TransactionStandIn } from './start/sets.js';
import { startJob } from './start/start-job.js';
import { JobWriter } from './start/writer.js';
import { JobReader } from './work/job-reader.js';
import { jobHandlerRules, type JobHandlerOptions } from './work/options.js';
import { recordingAnswerer, runJob } from './work/steps.js';

/** Jobs: tasks with a record. They wait in the store, and meet the same steps as tasks on their way there and back. */
export class Jobs implements Feature<JobHandlerOptions> {
  readonly handlerRules = jobHandlerRules;
  /** A batch handler can have `limit` too. That counts jobs, and not batches. */
  readonly appliesToBatches = true;
  readonly loggerHooks = { attach: (): Attachment | undefined => attachToLogger(this.bus) };
  readonly sets: JobSets;
  private readonly jobs: JobLink;
  private readonly writer: JobWriter;
  private readonly watchers: Watchers;
  private readonly readers = new Set<JobReader>();
  private readonly startingSets = new Underway();
  /** Whether a job in a transaction reaches the store only after the commit. */
  private readonly usesOutbox: boolean;

  constructor(
    private readonly bus: Bus,
    standIn: TransactionStandIn | undefined,
    outboxCaughtUp: () => Promise<void>,
  ) {
    const isInDatabase = bus.store.holdsJobs && TransactionJoiner.of(bus.store.link!) !== undefined;
    this.usesOutbox = standIn ? !standIn.holdsJobs : bus.settings.outbox !== undefined && !isInDatabase;
    this.jobs = new JobLink(bus, this.usesOutbox ? outboxCaughtUp : undefined);
    this.writer = new JobWriter(bus, this.jobs);
    this.sets = new JobSets(bus, this.jobs, this.writer, standIn);
    this.watchers = new Watchers(this.jobs);
  }

  get isSending(): boolean {
    return this.startingSets.size > 0 || [...this.readers].some(({ loop }) => loop.isBusy);
  }

  get isInUse(): boolean {
    return this.watchers.isInUse;
  }

  start<T extends Message>(message: T, options: StartOptions | undefined): Promise<StartedJob<T>> {
    return startJob(this.bus, message, options, this.usesOutbox);
  }

  startAll(messages: Iterable<Message>, options: StartAllOptions | undefined): Promise<StartedJobSet> {
    return this.startingSets.add(this.sets.start(messages, options));
  }

  queue<T extends Message>(type: MessageType<T>, features: readonly QueueHooks[], pauses: PauseSwitches): JobQueue<T> {
    return new JobQueue(type, { bus: this.bus, jobs: this.jobs, watchers: this.watchers, features, pauses });
  }

  /** For jobs whose type the schema lacks. */
  untypedQueue(source: QueueSource<undefined>, pauses: PauseSwitches): QueueHandle<unknown> {
    const features: QueueHooks[] = [{ countsOf: ({ topic }) => countsOf(this.jobs, topic) }];
    const parts = { bus: this.bus, jobs: this.jobs, watchers: this.watchers, features, pauses };
    return new JobQueue(UnknownJob, parts, source as QueueSource<never>);
  }

  /** For a test that has moved the clock. */
  tidyNow(): void {
    for (const reader of this.readers) reader.tidyNow();
  }

  readonly writeStep: SendStep = (next) => (outgoing) => {
    if (outgoing.routing.kind !== 'job' || outgoing.inTransaction) return next(outgoing);
    const written = rejecting(() => this.writer.write(outgoing));
    return outgoing.isWanted ? written.then(() => rejectIfCancelled(outgoing, this.jobs, this.bus)) : written;
  };

  joinTransaction(handle: object, forJobs: boolean): ((job: Publication) => Promise<void>) | undefined {
    if (!forJobs) return undefined;
    this.jobs.link('A job');
    return this.writer.join(handle);
  }

  bind(binding: Binding<JobHandlerOptions>): Partial<Binding> | undefined {
    const { limit, ordered } = binding.options;
    if (!binding.isJob) {
      if (!limit && !ordered) return undefined;
      const fix = limit ? 'Give the type kind: JOB, or use concurrency' : 'For a task or a group, use orderBy';
      throw new ConfigurationError(`${limit ? 'limit' : 'ordered'} is for jobs. ${fix}.`);
    }
    const { typeName, $schema } = binding.types![0]!;
    if (limit?.perKey !== undefined && $schema.key === undefined) {
      throw new ConfigurationError(
        `limit.perKey needs a key. Name a field of ${typeName} as option (protobunny.message).key.`,
      );
    }
    // What one replica takes ahead would use up the places of the others.
    return { answerer: recordingAnswerer(binding), ...(limit?.total !== undefined && { hasFixedPrefetch: true }) };
  }

  attach(binding: Binding<JobHandlerOptions>): Attachment | undefined {
    if (!binding.isJob) return undefined;
    const onBusy = (reader: JobReader, isBusy: boolean): void => void this.readers[isBusy ? 'add' : 'delete'](reader);
    return { onDecoded: runJob, reader: (deliver) => new JobReader(binding, deliver, this.jobs, this.bus, onBusy) };
  }

  countsOf({ topic }: Queue): Promise<QueueCounts> | undefined {
    return this.bus.topics.typeOf(topic)?.$schema.kind === 'job' ? countsOf(this.jobs, topic) : undefined;
  }

  async suspend(isForGood: boolean): Promise<void> {
    if (isForGood) this.watchers.endStreams();
  }

  async endRequests(): Promise<void> {
    this.watchers.close();
  }

  async flush(): Promise<void> {
    const ends = [...this.readers].map(({ loop }) => loop.idle());
    await within(this.bus.settings.publishTimeout, Promise.all([this.startingSets.ended(), ...ends]));
  }
}
