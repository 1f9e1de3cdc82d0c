import { setImmediate } from 'node:timers/promises';
import { Timers } from '../../util/timers.js';
import { errorSummary, errorTrace } from '../../bus/common/error-report.js';
import { ConfigurationError } from '../../errors.js';
import { backoff, within } from '../../util/waiting.js';
import type { Bus } from '../../bus/bus.js';
import type { Feature } from '../../bus/feature.js';
import { Directory } from '../../store/directory.js';
import { digestOf } from '../../bus/common/keys.js';
import { NOTE_INTERVAL, NOTE_LIFETIME } from '../../store/notes.js';
import { DeployedTimes } from './deployed-times.js';
import { checkScheduleOptions, type ScheduleOptions } from './options.js';
import { ScheduleOwner, type Service } from './schedule-owner.js';
import { RETRY_DELAY, Schedule } from './schedule.js';
import { StoredSchedules } from './stored/stored-schedules.js';
import { Ticker } from './stored/ticker.js';
import { unlessBrokerError } from '../../bus/link/shared-store.js';
import { Ticks } from './ticks.js';

/** This process's clock may drift from the store's, so it looks again now and then. */
const MAX_SLEEP = 3_600_000;

interface Times {
  readonly cron: string;
  readonly timeZone: string;
}

interface Declarer {
  /** `Class.method`. */
  readonly method: string;
  readonly service: Service;
}

interface ScheduleInfo extends Times {
  readonly name: string;
  /** In milliseconds since 1970. */
  readonly nextTick: number;
}

/** Keeps all of an app's schedules going. */
export class Schedules implements Feature {
  /** Apart from the bus's, since a test moves past retries without firing schedules. */
  readonly timers = new Timers();
  /** Those that are made at run time. */
  readonly stored: StoredSchedules;
  private readonly ticker: Ticker;
  private readonly all = new Map<string, Schedule>();
  private readonly times = new Map<string, Times>();
  private readonly directory: Directory<Times>;
  /** As `list` last found them, by time zone and cron text. */
  private nextTicks = new Map<string, number>();
  private noteTimer: NodeJS.Timeout | undefined;
  private readonly working = new Map<Schedule, Promise<void>>();
  private readonly cancels = new Map<Schedule, () => void>();
  private state: 'new' | 'running' | 'suspended' | 'drained' = 'new';

  constructor(private readonly bus: Bus) {
    this.directory = new Directory(bus.store, `schedules:${bus.settings.prefix}`, NOTE_LIFETIME);
    this.ticker = new Ticker(bus, this.timers);
    this.stored = new StoredSchedules(bus, this.ticker);
  }

  /** The names of those that are being worked on. */
  get busy(): string[] {
    const declared = [...this.working.keys()].map(({ spec }) => spec.name);
    return this.ticker.rounds.size > 0 ? [...declared, 'the schedules made at run time'] : declared;
  }

  add({ method, service }: Declarer, cron: string, options: ScheduleOptions, make: (tick: Date) => unknown): void {
    const { timeZone = 'UTC', catchUp = true, name = method } = checkScheduleOptions(options, 'options');
    const ticks = new Ticks(cron, timeZone);
    this.bus.store.require('@Scheduled');
    if (this.all.has(name)) {
      throw new ConfigurationError(
        `another schedule is called ${name}, and only one of them would tick. ` +
          'Provide its class in one module only, or give each schedule a name of its own.',
      );
    }
    const { store, settings } = this.bus;
    const [root, digest] = [`schedule:${settings.prefix}:${name}`, digestOf(`${cron} ${timeZone}`)];
    // With other times it is another schedule, which has missed nothing.
    const key = `${root}:${digest}`;
    this.times.set(name, { cron, timeZone });
    // A name that the user gave may be shared on purpose. Any other may be that of another service's method.
    const owner = options.name === undefined ? new ScheduleOwner(store, { name, key, service }) : undefined;
    const scope = owner ? `:${digestOf(`${service.name} ${service.traits[0]}`)}` : '';
    const deployedTimes = new DeployedTimes(store, `${root}${scope}:times`, { digest, ticks });
    this.all.set(name, new Schedule({ name, key, ticks, catchUp, make, deployedTimes, owner }, this.bus));
  }

  /** For startup, which must fail if the store is unsafe or another service has one of the schedules. */
  async check(): Promise<void> {
    if (this.all.size === 0) return;
    await this.bus.store.check('The store of @Scheduled');
    await Promise.all([...this.all.values()].map(async ({ spec }) => spec.owner?.check().catch(unlessBrokerError)));
  }

  /** This app's own, and those that other replicas run. */
  async list(): Promise<ScheduleInfo[]> {
    const noted = this.bus.store.link?.isConnected ? await this.directory.list() : [];
    const [known, found] = [this.nextTicks, new Map<string, number>()];
    const all: ScheduleInfo[] = [];
    for (const [name, times] of new Map([...noted, ...this.times])) {
      const key = `${times.timeZone} ${times.cron}`;
      let nextTick = found.get(key) ?? known.get(key) ?? 0;
      if (nextTick <= Date.now()) {
        nextTick = new Ticks(times.cron, times.timeZone).after(Date.now());
        // A thousand of these would hold the app up for half a second.
        await setImmediate();
      }
      found.set(key, nextTick);
      all.push({ name, ...times, nextTick });
    }
    this.nextTicks = found;
    return all.sort((a, b) => a.nextTick - b.nextTick);
  }

  attach(): undefined {
    this.ticker.noteHandler();
  }

  start(): void {
    if (this.state !== 'new' && this.state !== 'suspended') return;
    this.state = 'running';
    this.ticker.start();
    for (const schedule of this.all.values()) if (!this.working.has(schedule)) this.work(schedule, 0);
    if (this.all.size === 0) return;
    // A note that fails is made again in the next round.
    const note = (): void =>
      void Promise.allSettled([
        ...[...this.times].map(([name, times]) => this.directory.set(name, times)),
        ...[...this.all.values()].map(async ({ spec }) => spec.owner?.note()),
      ]);
    this.noteTimer = setInterval(note, NOTE_INTERVAL).unref();
    note();
  }

  resume(): void {
    if (this.state !== 'suspended') return;
    for (const schedule of this.all.values()) schedule.restart();
    this.start();
  }

  /** Waits up to `shutdownTimeout` for a tick that is being published. */
  async suspend(isForGood: boolean): Promise<void> {
    if (isForGood) this.state = 'drained';
    else if (this.state === 'running') this.state = 'suspended';
    clearInterval(this.noteTimer);
    for (const cancel of this.cancels.values()) cancel();
    this.ticker.stop();
    const work = [...this.working.values(), this.ticker.rounds.ended()];
    if (this.busy.length > 0) await within(this.bus.settings.shutdownTimeout, Promise.all(work));
  }

  private work(schedule: Schedule, failures: number): void {
    const goOn = (delay: number, failed: number): void => {
      this.working.delete(schedule);
      if (this.state !== 'running') return;
      if (delay <= 0) return this.work(schedule, failed);
      this.cancels.set(
        schedule,
        this.timers.after(Math.min(delay, MAX_SLEEP), () => this.work(schedule, failed)),
      );
    };
    const tryAgain = (error: unknown): void => {
      const text = `The schedule ${schedule.spec.name} failed, and is tried again: ${errorSummary(error)}`;
      if (this.state === 'running') this.bus.settings.log.error(text, errorTrace(error));
      goOn(backoff(failures, RETRY_DELAY), failures + 1);
    };
    this.working.set(
      schedule,
      schedule.advance().then((delay) => goOn(delay, 0), tryAgain),
    );
  }
}
