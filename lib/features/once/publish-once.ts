import { setTimeout as sleep } from 'node:timers/promises';
import type { Message } from '../../message/index.js';
import { errorText } from '../../util/error-text.js';
import { BrokerError } from '../../errors.js';
import { within } from '../../util/waiting.js';
import type { PublishOnceOptions } from '../../config/options.js';
import type { Publisher } from '../../bus/publish/publisher.js';
import { checkPublishOnceOptions } from '../../config/option-rules.js';
import type { Settings } from '../../config/resolve-settings.js';
import { Claim, SHORT_CLAIM } from '../../store/lock.js';
import { digestOf } from '../../bus/keys.js';
import type { SharedStore } from '../../bus/link/shared-store.js';

const PUBLISHED = 'published';
const MAX_POLL = 250;
/** A store that is away does not keep the caller from its answer for longer. */
const NOTE_TIMEOUT = 1_000;

/**
 * A key is claimed while its message is on its way, and used up only once the broker has that. A racing call waits for
 * the outcome, so `false` always means that a message was published.
 */
export class OncePublisher {
  private readonly underway = new Set<Promise<boolean>>();

  constructor(
    private readonly publisher: Publisher,
    private readonly store: SharedStore,
    private readonly settings: Settings,
  ) {}

  /** Between its steps, a call has nothing pending on a link. */
  get busy(): boolean {
    return this.underway.size > 0;
  }

  publish(message: Message, options: PublishOnceOptions): Promise<boolean> {
    const call: Promise<boolean> = this.claimAndSend(message, options).finally(() => this.underway.delete(call));
    this.underway.add(call);
    return call;
  }

  async flush(): Promise<void> {
    await within(this.settings.publishTimeout, Promise.allSettled(this.underway));
  }

  private async claimAndSend(message: Message, given: PublishOnceOptions): Promise<boolean> {
    this.store.require('publishOnce');
    const { key, window, ...options } = checkPublishOnceOptions(given, 'The publishOnce options');
    const outgoing = this.publisher.prepare(message, options);
    const claim = await this.claim(`once:${outgoing.topic}:${digestOf(key)}`, outgoing.topic, options);
    if (!claim) return false;
    try {
      await this.publisher.send(outgoing);
    } catch (error) {
      // A claim that cannot be freed runs out.
      await within(NOTE_TIMEOUT, Promise.allSettled([claim.end()]));
      throw error;
    }
    const warn = (error: unknown): void =>
      this.settings.log.warn(`${outgoing.topic} was published, but a duplicate may follow: ${errorText(error)}`);
    await within(NOTE_TIMEOUT, claim.end({ value: PUBLISHED, lifetime: window }).catch(warn));
    return true;
  }

  private async claim(key: string, topic: string, options: Partial<PublishOnceOptions>): Promise<Claim | undefined> {
    const { signal, timeout = this.settings.publishTimeout } = options;
    const deadline = performance.now() + timeout;
    for (let pause = 5; ; pause = Math.min(pause * 2, MAX_POLL)) {
      const taken = await Claim.take(this.store, key, SHORT_CLAIM, { signal, timeout });
      if (taken instanceof Claim) return taken;
      if (taken === PUBLISHED) return undefined;
      if (performance.now() > deadline) {
        throw new BrokerError(`${topic}: another call with this key has not ended within ${timeout} ms. Call again.`);
      }
      await sleep(pause);
    }
  }
}
