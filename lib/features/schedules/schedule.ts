import { isMessage, type Message } from '../../message/index.js';
import { runIsolated } from '../../util/async-scope.js';
import { MAX_TIMEOUT } from '../../util/timers.js';
import { errorSummary, errorTrace } from '../../bus/common/error-report.js';
import { ConfigurationError } from '../../errors.js';
import { within } from '../../util/waiting.js';
import type { Outgoing } from '../../bus/publish/outgoing.js';
import type { Bus } from '../../bus/bus.js';
import { show } from '../../util/text.js';
import { Lock, SHORT_LOCK } from '../../store/lock.js';
import type { ScheduleOwner } from './schedule-owner.js';
import type { Ticks } from './ticks.js';

/** How long the latest tick is remembered, past the time of the next. */
const MEMORY = 400 * 24 * 3_600_000;
const LEAST_TIME_FOR_METHOD = 60_000;
const LOCK_POLL = 250;
/** Long enough for a replica that has been running to show that it still does. */
const LOOK_FOR_OTHERS = 1_000;

export interface ScheduleSpec {
  readonly name: string;
  readonly key: string;
  readonly ticks: Ticks;
  readonly catchUp: boolean;
  readonly make: (tick: Date) => unknown;
  /** Only for a schedule that is named after its method. */
  readonly owner: ScheduleOwner | undefined;
}

/** Publishes one schedule's ticks, each once for all replicas. The store has the latest that was published. */
export class Schedule {
  /** On the store's clock, as all times here are. */
  private startedAt: number | undefined;
  /** What the store had when this replica last thought of skipping ticks. */
  private lastBeforeSkip: number | undefined;

  constructor(
    readonly spec: ScheduleSpec,
    private readonly bus: Bus,
  ) {}

  /** What passes until the next call of `advance` counts as missed. */
  restart(): void {
    this.startedAt = this.lastBeforeSkip = undefined;
  }

  /** Publishes at most one tick, and resolves to how long to wait before the next call. */
  async advance(): Promise<number> {
    const { spec } = this;
    const { store, publisher } = this.bus;
    await spec.owner?.check();
    const now = await store.now();
    const startedAt = (this.startedAt ??= now);
    const text = await store.get(spec.key);
    if (text === undefined) return this.record(undefined, now).then(() => 0);
    const last = Number(text);
    const next = spec.ticks.after(last);
    const tick = next > startedAt ? next : spec.catchUp ? spec.ticks.latest(startedAt) : spec.ticks.after(startedAt);
    if (tick > now) return tick - now;

    const lock = await Lock.acquire(store, `${spec.key}:claim`, SHORT_LOCK);
    if (!(lock instanceof Lock)) {
      this.lastBeforeSkip = undefined;
      return LOCK_POLL;
    }
    try {
      // Before it skips ticks, it waits once: another replica may only be late with them.
      if (tick > next && this.lastBeforeSkip !== last) {
        this.lastBeforeSkip = last;
        return LOOK_FOR_OTHERS;
      }
      if ((await store.get(spec.key)) !== text) return 0;
      await Promise.all((await this.messagesOf(tick)).map(publisher.send));
      await this.record(text, tick);
      return 0;
    } finally {
      await lock.release();
    }
  }

  /** A method that fails is tried again until the next tick is due. */
  private async messagesOf(tick: number): Promise<Outgoing[]> {
    const { name, make, ticks } = this.spec;
    const time = new Date(tick).toISOString();
    const { log, handlerTimeout } = this.bus.settings;
    const limit = handlerTimeout ?? Math.min(Math.max(ticks.after(tick) - tick, LEAST_TIME_FOR_METHOD), MAX_TIMEOUT);
    try {
      const making = Promise.resolve(runIsolated(make, new Date(tick)));
      // A method that hangs keeps the lock, and so would stop the schedule on every replica.
      if (!(await within(limit, making))) {
        log.error(`The schedule ${name} skips its tick of ${time}: the method has not ended within ${limit} ms.`);
        return [];
      }
      const made: unknown = await making;
      const list = Array.isArray(made) ? (made as unknown[]) : made === undefined || made === null ? [] : [made];
      if (!list.every(isMessage)) {
        throw new ConfigurationError(`it must return a message, a list of them or nothing, but gave ${show(made)}`);
      }
      const idOf = (index: number): string => `${name}@${time}${Array.isArray(made) ? `#${index}` : ''}`;
      return list.map((message: Message, index) => this.bus.publisher.prepare(message, { messageId: idOf(index) }));
    } catch (error) {
      if (ticks.after(tick) > (await this.bus.store.now())) throw error;
      log.error(`The schedule ${name} skips its tick of ${time}: ${errorSummary(error)}`, errorTrace(error));
      return [];
    }
  }

  /** It needs no lock: a tick that has outlasted its lock is published all the same, and would otherwise come again. */
  private async record(expected: string | undefined, time: number): Promise<void> {
    const { key, ticks } = this.spec;
    await this.bus.store.compareAndSet(key, expected, {
      value: String(time),
      lifetime: ticks.after(time) - time + MEMORY,
    });
  }
}
