import { ConnectionError } from '../../errors.js';
import { within } from '../../util/waiting.js';
import { LongRuns } from './long-runs.js';
import type { Services } from './services.js';
import type { Subscription } from './subscriber.js';
import { WiringCheck } from './wiring-check.js';

/** How long shutdown waits for the broker to take back the tasks that did not finish. */
const GIVE_BACK_TIMEOUT = 3_000;

/** Every subscription of one bus, started and drained together. */
export class Subscriptions {
  private readonly subscribed = new Set<Subscription>();
  /** Unsubscribed, but with a handler still running. */
  private readonly leaving = new Set<Subscription>();
  private readonly longRuns: LongRuns;
  private readonly wiring: WiringCheck;
  private draining: Promise<void> | undefined;
  /** Whether the app itself is closing, which no `resume` undoes. */
  private closed = false;

  constructor(private readonly services: Services) {
    this.longRuns = new LongRuns(() => this.busy, services.settings.log);
    this.wiring = new WiringCheck(services.settings.log);
  }

  get all(): readonly Subscription[] {
    return [...this.subscribed];
  }

  get busy(): readonly Subscription[] {
    return [...this.subscribed, ...this.leaving].filter((subscription) => subscription.busy);
  }

  async add(subscription: Subscription, inBackground = false): Promise<void> {
    if (this.draining) {
      throw new ConnectionError(`Cannot start ${subscription.binding.name}: the app is closing or disconnected.`);
    }
    this.wiring.add(subscription.binding);
    this.subscribed.add(subscription);
    this.longRuns.start();
    try {
      await subscription.start(inBackground);
    } catch (error) {
      await this.remove(subscription);
      throw error;
    }
  }

  /** Does not wait for running handlers, so a handler can end its own subscription. */
  async remove(subscription: Subscription): Promise<void> {
    if (!this.subscribed.delete(subscription)) return;
    this.wiring.remove(subscription.binding);
    this.leaving.add(subscription);
    await subscription.stop();
    void subscription.idle().then(() => this.leaving.delete(subscription));
  }

  /** Stops intake, and waits up to `shutdownTimeout` for running handlers. Safe to repeat. */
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
    await Promise.all(this.all.map((subscription) => subscription.start()));
  }

  private async stopAll(): Promise<void> {
    const { shutdownTimeout, log } = this.services.settings;
    this.longRuns.stop();
    const everyone = [...this.subscribed, ...this.leaving];
    const stopped = Promise.all(everyone.map((subscription) => subscription.stop()));
    const finished = stopped.then(() => Promise.all(everyone.map((subscription) => subscription.idle())));
    if (await within(shutdownTimeout, finished)) return;
    const late = this.busy;
    for (const subscription of late) {
      const problem = `${subscription.binding.name} did not finish within ${shutdownTimeout} ms (shutdownTimeout)`;
      log.warn(`${problem}. Its tasks are left for another worker.`);
      subscription.abortRuns(new ConnectionError(`${problem}.`));
    }
    const givenBack = stopped
      .then(() => Promise.all(late.map((subscription) => subscription.giveBackAborted())))
      .then(() => this.services.settlements.ended());
    await within(GIVE_BACK_TIMEOUT, givenBack);
  }
}
