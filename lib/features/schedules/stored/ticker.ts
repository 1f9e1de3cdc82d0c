import type { Bus } from '../../../bus/bus.js';
import { noticeTopic } from '../../../bus/common/topics.js';
import { Feed } from '../../../bus/link/feed.js';
import { jobStoreOf, type Ending, type Exchange, type Exchanged } from '../../../store/jobs.js';
import { Notifier } from '../../../store/notifier.js';
import { isBrokerFault } from '../../../transport/broker-fault.js';
import { PREFETCH_BYTES } from '../../../transport/kit/prefetch.js';
import { runIsolated } from '../../../util/async-scope.js';
import { errorText } from '../../../util/error-text.js';
import { newId } from '../../../util/new-id.js';
import { sharedRuns } from '../../../util/shared-runs.js';
import { throttledWarning } from '../../../util/throttled-warning.js';
import type { Timers } from '../../../util/timers.js';
import { Underway } from '../../../util/underway.js';
import { queueOf } from './record.js';
import { Round } from './round.js';
import { RunningSince } from './running-since.js';

const NAME = 'The schedules made at run time';
const ROUND = 200;
/** How often it looks without a notice, and rescues the tick of a replica that has died. */
const POLL = 1_000;

interface Ticking {
  readonly feed: Feed;
  readonly poll: NodeJS.Timeout;
  readonly since: RunningSince;
  cancelTimer?: (() => void) | undefined;
}

/** Publishes the ticks of the stored schedules, on one timer for all. It begins once the store says that there are any. */
export class Ticker {
  readonly rounds = new Underway();
  /** The store's mark that an app of this prefix has set a schedule. */
  private readonly key: string;
  private readonly notifier: Notifier;
  private readonly warn: (text: () => string) => void;
  private readonly runRounds = sharedRuns(() => this.work());
  /** Each stays until the store has confirmed it. */
  private endings: Ending[] = [];
  private state: 'stopped' | 'waiting' | Ticking = 'stopped';
  private hasHandlers = false;
  private isListening = false;

  constructor(
    private readonly bus: Bus,
    private readonly timers: Timers,
  ) {
    const { prefix, log } = bus.settings;
    this.key = `stored-schedules:${prefix}`;
    this.notifier = new Notifier(bus.store, noticeTopic('schedules', prefix));
    this.warn = throttledWarning(log);
  }

  /** An app that only publishes asks once, and keeps no listener. */
  start(): void {
    if (!this.bus.store.holdsJobs || this.state !== 'stopped') return;
    this.state = 'waiting';
    if (this.hasHandlers) this.listen();
    else void this.look();
  }

  /** An app that works on messages also hears of the first schedule that another process sets. */
  noteHandler(): void {
    this.hasHandlers = true;
    this.listen();
  }

  stop(): void {
    const { state } = this;
    this.state = 'stopped';
    this.stopListening();
    if (typeof state === 'string') return;
    clearInterval(state.poll);
    state.cancelTimer?.();
    void state.feed.stop();
    state.feed.forget();
    if (this.bus.store.link!.isConnected) void this.rounds.add(state.since.withdraw());
  }

  /** Call it before a schedule is stored. It is refused where the store could lose that, or serves another broker. */
  readonly markInUse = sharedRuns(async () => {
    const { store } = this.bus;
    await store.check(NAME);
    if ((await store.get(this.key)) === undefined) {
      await this.notifier.announce(this.key, () => store.set(this.key, { value: '1' }));
    }
    this.begin();
  });

  private readonly look = async (): Promise<undefined> => {
    try {
      if ((await this.bus.store.get(this.key)) !== undefined) this.begin();
      else if (!this.hasHandlers) this.stopListening();
    } catch (error) {
      // A user who may not read the store has no schedule. A store that is away is asked again.
      if (isBrokerFault((error as Error).cause)) this.stopListening();
      else this.listen();
    }
  };

  private listen(): void {
    if (this.state !== 'waiting' || this.isListening) return;
    this.isListening = true;
    this.notifier.watch(this.key, this.look);
  }

  private stopListening(): void {
    this.isListening = false;
    this.notifier.unwatch(this.key);
  }

  private begin(): void {
    if (this.state !== 'waiting') return;
    const link = this.bus.store.link!;
    const feed = new Feed(link, {
      name: NAME,
      open: async (connection) => {
        const stop = await jobStoreOf(connection).watch(queueOf(this.bus.topics), this.wake);
        this.wake();
        return { stop: async () => stop() };
      },
      deliver: () => undefined,
    });
    runIsolated(() => {
      this.state = {
        feed,
        since: new RunningSince(this.bus.store, `${this.key}:since`),
        poll: setInterval(this.wake, POLL).unref(),
      };
      void feed.start(true);
    });
    this.stopListening();
  }

  private readonly wake = (): void => {
    if (this.bus.store.link!.isConnected) void this.rounds.add(runIsolated(this.runRounds));
  };

  private async work(): Promise<void> {
    const { state, bus } = this;
    if (typeof state === 'string') return;
    try {
      await state.since.note();
      for (;;) {
        const holder = newId();
        const { taken, dueIn, hasMore } = await this.exchange(this.state === state ? holder : undefined);
        const since = taken.length > 0 ? await state.since.read() : 0;
        const round = new Round(bus, await bus.store.now(), since, this.warn);
        this.endings = await Promise.all(
          taken.map(async (job) => ({ id: job.id, holder, ...(await round.publish(job)) })),
        );
        if (taken.length > 0 || hasMore) continue;
        state.cancelTimer?.();
        if (this.state === state && dueIn !== undefined) state.cancelTimer = this.timers.after(dueIn, this.wake);
        return;
      }
    } catch (error) {
      if (this.state === state) this.warn(() => `${errorText(error)} Their ticks wait until the store answers.`);
    }
  }

  /** Without a holder it takes none. */
  private exchange(holder: string | undefined): Promise<Exchanged> {
    const { store, topics, settings } = this.bus;
    const limits = { room: ROUND, bytes: PREFETCH_BYTES, total: undefined, perKey: undefined, isOrdered: false };
    const exchange: Exchange = {
      queue: queueOf(topics),
      lease: settings.lease,
      reports: [],
      endings: this.endings,
      held: [],
      tidy: { keep: settings.keepJobs },
      take: holder === undefined ? undefined : { holder, turn: 0, ...limits },
      // The others set their timers anew, in case this replica is gone by the next tick.
      wakesOthers: this.endings.length > 0,
    };
    return store.callJobs(NAME, (jobs) => jobs.exchange(exchange));
  }
}
