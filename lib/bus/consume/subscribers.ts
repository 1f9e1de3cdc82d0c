import { ConnectionError } from '../errors.js';
import { within } from '../link/waiting.js';
import type { Settings } from '../settings/resolve-settings.js';
import type { Subscriber } from './subscriber.js';

/** Every subscriber of one bus, started and drained together. */
export class Subscribers {
  private readonly subscribed = new Set<Subscriber>();
  /** Unsubscribed, but with a handler still running. */
  private readonly leaving = new Set<Subscriber>();
  private draining: Promise<void> | undefined;
  /** Whether the app itself is closing, which no `resume` undoes. */
  private closed = false;

  constructor(private readonly settings: Settings) {}

  get all(): readonly Subscriber[] {
    return [...this.subscribed];
  }

  get busy(): readonly Subscriber[] {
    return [...this.subscribed, ...this.leaving].filter((subscriber) => subscriber.busy);
  }

  async add(subscriber: Subscriber): Promise<void> {
    if (this.draining) {
      throw new ConnectionError(`Cannot start ${subscriber.binding.name}: the app is closing or disconnected.`);
    }
    this.subscribed.add(subscriber);
    try {
      await subscriber.start();
    } catch (error) {
      await this.remove(subscriber);
      throw error;
    }
  }

  /** Does not wait for running handlers, so a handler can end its own subscription. */
  async remove(subscriber: Subscriber): Promise<void> {
    if (!this.subscribed.delete(subscriber)) return;
    this.leaving.add(subscriber);
    await subscriber.stop();
    void subscriber.idle().then(() => this.leaving.delete(subscriber));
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
    await Promise.all(this.all.map((subscriber) => subscriber.start()));
  }

  private async stopAll(): Promise<void> {
    const { shutdownTimeout, log } = this.settings;
    const everyone = [...this.subscribed, ...this.leaving];
    const finished = Promise.all(everyone.map((subscriber) => subscriber.stop().then(() => subscriber.idle())));
    if (await within(shutdownTimeout, finished)) return;
    for (const subscriber of this.busy) {
      const problem = `${subscriber.binding.name} did not finish within ${shutdownTimeout} ms (shutdownTimeout)`;
      log.warn(`${problem}. Its tasks are left for another worker.`);
      subscriber.abort(new ConnectionError(`${problem}.`));
    }
  }
}
