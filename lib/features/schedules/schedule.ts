import { describeSecret, isMessage, type Message } from '../../message/index.js';
import { runIsolated } from '../../util/async-scope.js';
import { MAX_TIMEOUT } from '../../util/timers.js';
import { errorSummary, errorTrace } from '../../bus/common/error-report.js';
import { ConfigurationError } from '../../errors.js';
import { within } from '../../util/waiting.js';
import type { Outgoing } from '../../bus/publish/outgoing.js';
import type { Bus } from '../../bus/bus.js';
import { Lock, SHORT_LOCK } from '../../store/lock.js';
import type { DeployedTimes } from './deployed-times.js';
import { LastTick } from './last-tick.js';
import type { ScheduleOwner } from './schedule-owner.js';
import type { Ticks } from './ticks.js';

export const RETRY_DELAY = { first: 1_000, longest: 60_000 };
const LEAST_TIME_FOR_METHOD = 60_000;
const LOCK_POLL = 250;
/** How long it waits before it skips ticks, so that a replica that is only late with them can still publish. */
const LOOK_FOR_OTHERS = 1_000;

interface ScheduleSpec {
  readonly name: string;
  readonly key: string;
  readonly ticks: Ticks;
  readonly catchUp: boolean;
  readonly make: (tick: Date) => unknown;
  readonly deployedTimes: DeployedTimes;
  /** Only for a schedule that is named after its method. */
  readonly owner: ScheduleOwner | undefined;
}

/** All times in this file are on the store's clock. */
interface Start {
  readonly at: number;
  /** What it publishes first if ticks were missed. */
  readonly firstTick: number;
}

/**
 * Publishes one schedule's ticks, each once for all replicas. A lock only keeps replicas from doing the same work. The
 * broker takes no fence, so a replica that goes silent as it sends may repeat a tick, which then has the same id.
 */
export class Schedule {
  private readonly lastTick: LastTick;
  /** Taken before the first write, which a full store may refuse for many ticks. */
  private startedAt: number | undefined;
  private start: Start | undefined;
  /** What the store had when this replica last thought of skipping ticks. */
  private lastBeforeSkip: number | undefined;
  /** The tick whose method was given a second time limit. */
  private excusedTick: number | undefined;

  constructor(
    readonly spec: ScheduleSpec,
    private readonly bus: Bus,
  ) {
    this.lastTick = new LastTick(bus.store, spec.key, spec.ticks);
  }

  /** What passes until the next call of `advance` counts as missed. */
  restart(): void {
    this.startedAt = this.start = this.lastBeforeSkip = this.lastTick.known = undefined;
  }

  /** Publishes at most one tick, and resolves to how long to wait before the next call. */
  async advance(): Promise<number> {
    const { spec } = this;
    const startedAt = (this.startedAt ??= await this.bus.store.now());
    await spec.owner?.check();
    const start = (this.start ??= await this.begin(startedAt));
    const last = await this.lastTick.read();
    if (last === undefined) return this.restoreLastTick(start).then(() => 0);
    const next = spec.ticks.after(last);
    const tick = next > start.at ? next : start.firstTick;
    const now = await this.bus.store.now();
    if (tick > now) return tick - now;

    const lock = await this.lock();
    if (!lock) {
      this.lastBeforeSkip = undefined;
      return LOCK_POLL;
    }
    try {
      // Before it skips ticks, it waits once: another replica may only be late with them.
      if (tick > next && this.lastBeforeSkip !== last) {
        this.lastBeforeSkip = last;
        return LOOK_FOR_OTHERS;
      }
      if (!(await this.publish(tick, last, lock))) return 0;
      // A store that loses the tick before the others have read it can get it back only from this replica.
      return Math.min(spec.ticks.after(tick) - (await this.bus.store.now()), LOOK_FOR_OTHERS);
    } finally {
      await lock.release();
    }
  }

  private async begin(at: number): Promise<Start> {
    const { ticks, catchUp, deployedTimes } = this.spec;
    const deployedAt = await deployedTimes.note(at);
    const latest = ticks.latest(at);
    return { at, firstTick: catchUp && latest > deployedAt ? latest : ticks.after(at) };
  }

  /** For a new schedule, and for a store that has lost data. */
  private async restoreLastTick({ at }: Start): Promise<void> {
    const { known } = this.lastTick;
    // Another replica may know a later tick. Leaving the lock to expire gives it time to store that before anyone publishes.
    if (known !== undefined) (await this.lock())?.abandon();
    await this.lastTick.raise(known ?? at);
  }

  private async lock(): Promise<Lock | undefined> {
    const lock = await Lock.acquire(this.bus.store, `${this.spec.key}:claim`, SHORT_LOCK);
    return lock instanceof Lock ? lock : undefined;
  }

  /** Resolves to false if the tick is no longer this replica's to publish. */
  private async publish(tick: number, last: number, lock: Lock): Promise<boolean> {
    const { lastTick } = this;
    if ((await lastTick.read()) !== last) return false;
    await this.spec.deployedTimes.note(tick);
    const messages = await this.messagesOf(tick, lock);
    // The process may have been frozen for any time since it looked.
    if (!messages || (await lastTick.read()) !== last) return false;
    await Promise.all(messages.map(this.bus.publisher.send));
    await lastTick.raise(tick);
    return true;
  }

  /** A method that fails is tried again until the next tick is due. Resolves to nothing if it is to be called again. */
  private async messagesOf(tick: number, lock: Lock): Promise<Outgoing[] | undefined> {
    const { name, make, ticks } = this.spec;
    const time = new Date(tick).toISOString();
    const { log, handlerTimeout } = this.bus.settings;
    const limit = handlerTimeout ?? Math.min(Math.max(ticks.after(tick) - tick, LEAST_TIME_FOR_METHOD), MAX_TIMEOUT);
    try {
      const making = Promise.resolve(runIsolated(make, new Date(tick)));
      // A method that hangs keeps the lock, and so would stop the schedule on every replica.
      if (!(await within(limit, making))) {
        // A lock that ran out shows that the process stood still, so the method has not had its time.
        if (!lock.isHeld && this.excusedTick !== tick) return void (this.excusedTick = tick);
        log.error(`The schedule ${name} skips its tick of ${time}: the method has not ended within ${limit} ms.`);
        return [];
      }
      const made: unknown = await making;
      const list = Array.isArray(made) ? (made as unknown[]) : made === undefined || made === null ? [] : [made];
      if (!list.every(isMessage)) {
        throw new ConfigurationError(
          `it must return a message, a list of them or nothing, but gave ${describeSecret(made)}`,
        );
      }
      const idOf = (index: number): string => `${name}@${time}${Array.isArray(made) ? `#${index}` : ''}`;
      return list.map((message: Message, index) => this.bus.publisher.prepare(message, { messageId: idOf(index) }));
    } catch (error) {
      if (ticks.after(tick) > (await this.bus.store.now())) throw error;
      log.error(`The schedule ${name} skips its tick of ${time}: ${errorSummary(error)}`, errorTrace(error));
      return [];
    }
  }
}
