import { isMessage, type Message } from '../../message/index.js';
import { runIsolated } from '../../util/async-scope.js';
import { MAX_TIMEOUT } from '../../util/timers.js';
import { errorSummary, errorTrace } from '../../bus/common/error-report.js';
import { ConfigurationError } from '../../errors.js';
import { within } from '../../util/waiting.js';
import type { Outgoing } from '../../bus/publish/outgoing.js';
import type { Publisher } from '../../bus/publish/publisher.js';
import type { Settings } from '../../config/resolve-settings.js';
import { show } from '../../util/text.js';
import { Claim, SHORT_CLAIM } from '../../store/lock.js';
import type { ScheduleOwner } from './schedule-owner.js';
import type { SharedStore } from '../../bus/link/shared-store.js';
import type { Ticks } from './ticks.js';

/** How long the latest tick is remembered, past the time of the next. */
const MEMORY = 400 * 24 * 3_600_000;
const LEAST_TIME_FOR_METHOD = 60_000;
const CLAIM_POLL = 250;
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
    private readonly publisher: Publisher,
    private readonly store: SharedStore,
    private readonly settings: Settings,
  ) {}

  /** What passes until the next call of `advance` counts as missed. */
  restart(): void {
    this.startedAt = this.lastBeforeSkip = undefined;
  }

  /** Publishes at most one tick, and resolves to how long to wait before the next call. */
  async advance(): Promise<number> {
    const { store, spec } = this;
    await spec.owner?.check();
    const now = await store.now();
    const startedAt = (this.startedAt ??= now);
    const text = await store.read(spec.key);
    if (text === undefined) return this.record(undefined, now).then(() => 0);
    const last = Number(text);
    const next = spec.ticks.after(last);
    const tick = next > startedAt ? next : spec.catchUp ? spec.ticks.latest(startedAt) : spec.ticks.after(startedAt);
    if (tick > now) return tick - now;

    const claim = await Claim.take(store, `${spec.key}:claim`, SHORT_CLAIM);
    if (!(claim instanceof Claim)) return ((this.lastBeforeSkip = undefined), CLAIM_POLL);
    try {
      // Those ticks are missed only if no other replica is just behind with them.
      if (tick > next && this.lastBeforeSkip !== last) return ((this.lastBeforeSkip = last), LOOK_FOR_OTHERS);
      if ((await store.read(spec.key)) !== text) return 0;
      await Promise.all((await this.messagesOf(tick)).map(this.publisher.send));
      await this.record(text, tick);
      return 0;
    } finally {
      await claim.end();
    }
  }

  /** A method that fails is tried again until the next tick is due. */
  private async messagesOf(tick: number): Promise<Outgoing[]> {
    const { name, make, ticks } = this.spec;
    const time = new Date(tick).toISOString();
    const { log, handlerTimeout } = this.settings;
    const limit = handlerTimeout ?? Math.min(Math.max(ticks.after(tick) - tick, LEAST_TIME_FOR_METHOD), MAX_TIMEOUT);
    try {
      const making = Promise.resolve(runIsolated(make, new Date(tick)));
      // It holds the claim, and so would stop the schedule on every replica.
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
      return list.map((message: Message, index) => this.publisher.prepare(message, { messageId: idOf(index) }));
    } catch (error) {
      if (ticks.after(tick) > (await this.store.now())) throw error;
      log.error(`The schedule ${name} skips its tick of ${time}: ${errorSummary(error)}`, errorTrace(error));
      return [];
    }
  }

  private async record(expected: string | undefined, time: number): Promise<void> {
    const { key, ticks } = this.spec;
    await this.store.swap(key, expected, { value: String(time), lifetime: ticks.after(time) - time + MEMORY });
  }
}
