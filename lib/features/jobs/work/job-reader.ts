import type { Bus } from '../../../bus/bus.js';
import { Feed, type FeedSession } from '../../../bus/link/feed.js';
import { queuesOf, type Binding } from '../../../bus/worker/binding.js';
import type { Deliver, Reader } from '../../../bus/worker/consumer.js';
import { jobStoreOf, STEP, type Exchange, type Exchanged, type Take } from '../../../store/jobs.js';
import type { Connection, Intake, Queue } from '../../../transport/connection.js';
import { PREFETCH_BYTES } from '../../../transport/kit/prefetch.js';
import { runIsolated } from '../../../util/async-scope.js';
import { newId } from '../../../util/new-id.js';
import { within } from '../../../util/waiting.js';
import type { JobLink } from '../job-link.js';
import { sendToLogger } from '../logger.js';
import { JobHeader } from '../stored.js';
import { Chores } from './chores.js';
import { ExchangeLoop } from './exchange-loop.js';
import { HeldJob, type End, type Holder } from './held-job.js';
import { holdOf, Holds } from './holds.js';
import { LostTake } from './lost-take.js';
import type { JobHandlerOptions } from './options.js';

const STOP_TIMEOUT = 3_000;

/**
 * Brings a handler its jobs, and takes back what became of them. A job is held by its lease and not by a connection, so
 * its run goes on through a reconnect.
 */
export class JobReader implements Reader, Holder {
  readonly queue: Queue;
  readonly topic: string;
  readonly safeFor: number;
  readonly loop: ExchangeLoop;
  private readonly name = newId();
  private readonly holds = new Holds();
  private readonly chores: Chores;
  /** One session serves all jobs, and is never lost. Each exchange sets its connection. */
  private readonly session = { lost: false } as { -readonly [Key in keyof FeedSession]: FeedSession[Key] };
  /** Set from `open` until `close`. */
  private feed: Feed | undefined;
  private prefetch: number;
  /** How many jobs it has taken. */
  private turn = 0;
  /** A handler that has started goes on if the store becomes unsafe later. */
  private hasStarted = false;
  /** A take whose answer never came. The worker takes no more jobs until it has given those back. */
  private lostTake: LostTake | undefined;

  constructor(
    private readonly binding: Binding<JobHandlerOptions>,
    private readonly deliver: Deliver,
    private readonly jobs: JobLink,
    private readonly bus: Bus,
    /** Hears when it begins to work, and when it has nothing more to do. */
    private readonly onBusy: (reader: JobReader, isBusy: boolean) => void,
  ) {
    const { name, link, concurrency, prefetch = concurrency } = binding;
    this.queue = queuesOf(binding)[0]!;
    this.topic = this.queue.topic;
    this.prefetch = prefetch;
    this.chores = new Chores(
      link.settings.lease,
      bus.timers,
      () => this.tick(),
      () => this.loop.ask(),
    );
    this.safeFor = this.chores.safeFor;
    this.loop = new ExchangeLoop(`${name} on ${this.topic}`, link, {
      isUrgent: () => !this.holds.isEmpty,
      exchange: (connection) => this.exchange(connection),
      onClosed: () => this.holds.abandon(),
      onIdle: () => this.restIfDone(),
    });
  }

  get active(): boolean {
    return this.feed?.active ?? false;
  }

  get canResize(): boolean {
    return this.active;
  }

  async resize(prefetch: number): Promise<void> {
    if (prefetch > this.prefetch) this.loop.ask();
    this.prefetch = prefetch;
  }

  async open(inBackground: boolean): Promise<void> {
    if (this.feed) return;
    const feed = (this.feed = new Feed(this.binding.link, {
      name: `${this.binding.name} on ${this.topic}`,
      open: (connection) => this.watch(connection),
      deliver: () => undefined,
    }));
    this.onBusy(this, true);
    await feed.start(inBackground);
  }

  async close(): Promise<void> {
    const { feed } = this;
    if (!feed) return;
    this.feed = undefined;
    this.chores.leave();
    // What an exchange brings meanwhile is delivered, and goes back from there.
    await Promise.all([feed.stop(), within(STOP_TIMEOUT, this.loop.askAndWait())]);
    feed.forget();
  }

  /** Asks the store to tidy up now, without waiting for the interval. */
  tidyNow(): void {
    this.chores.tidySoon();
    this.loop.ask();
  }

  started({ notice }: HeldJob): void {
    this.holds.load.unstarted--;
    if (notice) this.jobs.notices.announce(this.topic, notice);
    if (this.binding.maxUnstarted) this.loop.ask();
  }

  async report(job: HeldJob, progress: string): Promise<void> {
    this.holds.report(job, progress);
    // A handler must not stand still for a store that is away.
    if (this.binding.link.isConnected) await within(STOP_TIMEOUT, this.loop.askAndWait());
    else this.loop.ask();
  }

  ended(job: HeldJob, end: End): void {
    this.holds.end(job, end);
    // The next suspect waits for this, as it may kill the process.
    if (job.isSuspect) void this.bus.settlements.add(within(STOP_TIMEOUT, this.loop.askAndWait()));
    else this.loop.ask();
  }

  settled(job: HeldJob): void {
    this.holds.settle(job);
    this.loop.ask();
  }

  holdUp(delay: number): void {
    if (this.feed) this.chores.holdUp(delay);
  }

  private async watch(connection: Connection): Promise<Intake> {
    if (!this.hasStarted) this.binding.link.refuseRisks(connection, 'worker');
    const store = jobStoreOf(connection);
    // Here a store that denies access fails the startup.
    await store.exchange({ ...this.blank(), worker: { name: this.name, isLeaving: false } });
    const stop = await store.watch(this.topic, () => this.wake());
    this.hasStarted = true;
    this.chores.join(store.pollInterval);
    if (!this.feed) this.chores.leave();
    this.loop.ask();
    return { stop: async () => stop() };
  }

  private wake(): void {
    this.chores.checkSoon();
    this.loop.ask();
  }

  private tick(): void {
    this.holds.lapseOverdue(performance.now());
    if (this.chores.isPollDue || this.unchecked().length > 0) this.loop.ask();
  }

  private restIfDone(): void {
    if (this.feed || !this.holds.isEmpty) return;
    this.chores.stop();
    this.onBusy(this, false);
  }

  private unchecked(): HeldJob[] {
    return this.holds.uncheckedSince(this.chores.checkHorizon);
  }

  private async exchange(connection: Connection): Promise<void> {
    const [{ holds, chores }, store] = [this, jobStoreOf(connection)];
    if (this.lostTake) {
      const endings = await this.lostTake.nextEndings(store);
      holds.endUnseen(endings);
      if (endings.length === 0) this.lostTake = undefined;
      else this.loop.ask();
    }
    const sentAt = performance.now();
    const unchecked = chores.isCheckDue ? this.unchecked() : [];
    const statement = holds.statement(unchecked);
    const { isTidying, presence } = chores.begin();
    const take = this.take();
    if (!take && !isTidying && !presence && !holds.hasUnsent && unchecked.length === 0) return;

    const { limit, ordered } = this.binding.options;
    const isLimited = limit !== undefined || ordered === true;
    const asked: Exchange = {
      ...this.blank(),
      ...statement,
      held: statement.held.map(holdOf),
      worker: presence && { name: this.name, isLeaving: presence === 'leaving' },
      tidy: isTidying ? { keep: this.bus.settings.keepJobs } : undefined,
      take,
      // Another worker may be idle, and can use what this one gives up.
      wakesOthers: !take && !chores.isHeldUp && statement.endings.some(({ state }) => isLimited || state === 'waiting'),
    };
    const answer = await store.exchange(asked).catch((error: unknown) => {
      if (take) this.lostTake = new LostTake(this.topic, take.holder);
      throw error;
    });
    this.session.connection = connection;
    holds.confirm(statement, answer, sentAt);
    chores.dueIn(this.feed && answer.dueIn);
    if (isTidying && answer.hasMore) chores.tidySoon();
    if (unchecked.length > STEP) chores.checkSoon();
    this.receive(answer, take, sentAt);
    if (answer.hasMore || holds.hasUnsent || unchecked.length > STEP || answer.taken.length === STEP) this.loop.ask();
  }

  private blank(): Exchange {
    const { lease } = this.binding.link.settings;
    return { queue: this.topic, lease, reports: [], endings: [], held: [], wakesOthers: false };
  }

  private take(): Take | undefined {
    const { concurrency, slots = concurrency, maxUnstarted = Infinity, options } = this.binding;
    const { count, bytes, unstarted } = this.holds.load;
    // A slot gets its job whatever the size of the others.
    const most = bytes < PREFETCH_BYTES ? this.prefetch : slots;
    const room = Math.min(most - count, maxUnstarted - unstarted, STEP);
    if (room <= 0 || !this.feed || !this.hasStarted || this.chores.isHeldUp || this.lostTake) return undefined;
    const { total, perKey } = options.limit ?? {};
    const [holder, isOrdered] = [newId(), options.ordered === true];
    return { holder, room, bytes: Math.max(PREFETCH_BYTES - bytes, 1), turn: this.turn, total, perKey, isOrdered };
  }

  private receive(
    { taken, changed, cancelledSets, isLogged }: Exchanged,
    take: Take | undefined,
    sentAt: number,
  ): void {
    const { topic, queue } = this;
    const notices = new Map(changed.map((record) => [record.id, record]));
    const arrived = taken.map((each) => {
      const job = new HeldJob(each, take!.holder, sentAt, this);
      this.holds.add(job);
      job.notice = notices.get(job.id);
      notices.delete(job.id);
      if (each.isCancelled) job.cancel();
      if (isLogged && job.packet.headers?.[JobHeader.unlogged]) sendToLogger(this.binding.link, topic, each);
      return job;
    });
    this.turn += taken.length;
    for (const record of notices.values()) this.jobs.notices.announce(topic, record);
    // If this fails, each of its jobs is cancelled when its turn comes.
    for (const set of cancelledSets) void Promise.allSettled([this.jobs.cancelJobsOf(set)]);
    runIsolated(() => {
      for (const job of arrived) {
        this.deliver(job, this.session, job.isSuspect ? { ...queue, lane: 'suspect' } : queue);
      }
    });
  }
}
