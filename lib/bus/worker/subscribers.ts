import type { Settings } from '../../config/resolve-settings.js';
import { ConnectionError } from '../../errors.js';
import type { Underway } from '../../util/underway.js';
import { within } from '../../util/waiting.js';
import { LongRuns } from './long-runs.js';
import type { Subscriber } from './subscriber.js';
import { WiringCheck } from './wiring-check.js';

/** How long shutdown waits for the broker to take back the tasks that did not finish. */
const GIVE_BACK_TIMEOUT = 3_000;

/** Every subscriber of one bus, started and drained together. */
export class Subscribers {
  private readonly subscribed = new Set<Subscriber>();
  /** Unsubscribed, but with a handler still running. */
  private readonly leaving = new Set<Subscriber>();
  private readonly longRuns: LongRuns;
  private readonly wiring: WiringCheck;
  private draining: Promise<void> | undefined;
  /** Whether the app itself is closing, which no `resume` undoes. */
  private closed = false;

  constructor(
    private readonly settings: Settings,
    private readonly settlements: Underway,
  ) {
    this.longRuns = new LongRuns(() => this.busy, settings.log);
    this.wiring = new WiringCheck(settings.log);
  }

  get all(): readonly Subscriber[] {
    return [...this.subscribed];
  }

  get busy(): readonly Subscriber[] {
    return [...this.subscribed, ...this.leaving].filter(({ workload }) => workload.isBusy);
  }

  async add(subscriber: Subscriber, inBackground = false): Promise<void> {
    if (this.draining) {
      throw new ConnectionError(`Cannot start ${subscriber.binding.name}: the app is closing or disconnected.`);
    }
    this.wiring.add(subscriber.binding);
    this.subscribed.add(subscriber);
    this.longRuns.start();
    try {
      await subscriber.start(inBackground);
    } catch (error) {
      await this.remove(subscriber);
      throw error;
    }
  }

  /** Does not wait for running handlers, so a handler can end its own subscriber. */
  async remove(subscriber: Subscriber): Promise<void> {
    if (!this.subscribed.delete(subscriber)) return;
    this.wiring.remove(subscriber.binding);
    this.leaving.add(subscriber);
    await subscriber.stop();
    void subscriber.workload.idle().then(() => this.leaving.delete(subscriber));
  }

  /** Ends deliveries, and waits up to `shutdownTimeout` for running handlers. Safe to repeat. */
  suspend(): Promise<void> {
    return (this.draining ??= this.stopAll());
  }

  /** Like `suspend`, for good. */
  drain(): Promise<void> {
    this.closed = true;
    return this.suspend();
  }

  /** Call it once `suspend` has resolved. It also starts those that an earlier call failed to. */
  async resume(): Promise<void> {
    if (this.closed) return;
    this.draining = undefined;
    if (this.subscribed.size > 0) this.longRuns.start();
    await Promise.all(this.all.map((subscriber) => subscriber.start()));
  }

  private async stopAll(): Promise<void> {
    const { shutdownTimeout, log } = this.settings;
    this.longRuns.stop();
    const everyone = [...this.subscribed, ...this.leaving];
    const stopped = Promise.all(everyone.map((subscriber) => subscriber.stop()));
    const finished = stopped.then(() => Promise.all(everyone.map((subscriber) => subscriber.workload.idle())));
    if (await within(shutdownTimeout, finished)) return;
    const late = this.busy;
    for (const subscriber of late) {
      const problem = `${subscriber.binding.name} did not finish within ${shutdownTimeout} ms (shutdownTimeout)`;
      log.warn(`${problem}. Its tasks are left for another worker.`);
      subscriber.abandonRuns(new ConnectionError(`${problem}.`));
    }
    const givenBack = stopped
      .then(() => Promise.all(late.map((subscriber) => subscriber.giveBackAbandoned())))
      .then(() => this.settlements.ended());
    await within(GIVE_BACK_TIMEOUT, givenBack);
  }
}
