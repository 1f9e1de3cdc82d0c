import { setTimeout as sleep } from 'node:timers/promises';
import type { Message } from '../../message/index.js';
import { errorText } from '../../util/error-text.js';
import { BrokerError } from '../../errors.js';
import { within } from '../../util/waiting.js';
import type { Bus } from '../../bus/bus.js';
import type { Feature } from '../../bus/feature.js';
import { MAX_DELAY } from '../../config/limits.js';
import { publishRules } from '../../config/option-rules.js';
import type { PublishOptions } from '../../config/options.js';
import { milliseconds, requiring, rule, shape } from '../../config/rules.js';
import { Underway } from '../../util/underway.js';
import { Claim, SHORT_CLAIM } from '../../store/lock.js';
import { digestOf, isKey, type MessageKey } from '../../bus/common/keys.js';

/** The options of `publishOnce`. */
export interface PublishOnceOptions extends Omit<PublishOptions, 'transaction'> {
  /** Messages of one type and key are duplicates of each other. */
  key: MessageKey;
  /** For how many milliseconds after a publish. At most 365 days. */
  window: number;
}

const checkPublishOnceOptions = requiring(
  ['key', 'window'],
  shape<PublishOnceOptions>({
    ...publishRules,
    // An empty key is most often a field that was not set, and would make duplicates of unrelated messages.
    key: rule('text that is not empty, a number or a bigint', (value) => value !== '' && isKey(value)),
    window: milliseconds(1, MAX_DELAY),
  }),
);

const PUBLISHED = 'published';
const MAX_POLL = 250;
/** A store that is away does not keep the caller from its answer for longer. */
const NOTE_TIMEOUT = 1_000;

/**
 * A key is claimed while its message is on its way, and used up only once the broker has that. A racing call waits for
 * the outcome, so `false` always means that a message was published.
 */
export class PublishOnce implements Feature {
  private readonly underway = new Underway();

  constructor(private readonly bus: Bus) {}

  /** Between its steps, a call has nothing pending on a link. */
  get isSending(): boolean {
    return this.underway.size > 0;
  }

  publish(message: Message, options: PublishOnceOptions): Promise<boolean> {
    return this.underway.add(this.claimAndSend(message, options));
  }

  async flush(): Promise<void> {
    await within(this.bus.settings.publishTimeout, this.underway.ended());
  }

  private async claimAndSend(message: Message, given: PublishOnceOptions): Promise<boolean> {
    this.bus.store.require('publishOnce');
    const { key, window, ...options } = checkPublishOnceOptions(given, 'The publishOnce options');
    const outgoing = this.bus.publisher.prepare(message, options);
    const claim = await this.claim(`once:${outgoing.topic}:${digestOf(key)}`, outgoing.topic, options);
    if (!claim) return false;
    try {
      await this.bus.publisher.send(outgoing);
    } catch (error) {
      // A claim that cannot be freed runs out.
      await within(NOTE_TIMEOUT, Promise.allSettled([claim.end()]));
      throw error;
    }
    const warn = (error: unknown): void =>
      this.bus.settings.log.warn(`${outgoing.topic} was published, but a duplicate may follow: ${errorText(error)}`);
    await within(NOTE_TIMEOUT, claim.end({ value: PUBLISHED, lifetime: window }).catch(warn));
    return true;
  }

  private async claim(key: string, topic: string, options: Partial<PublishOnceOptions>): Promise<Claim | undefined> {
    const { signal, timeout = this.bus.settings.publishTimeout } = options;
    const deadline = performance.now() + timeout;
    for (let pause = 5; ; pause = Math.min(pause * 2, MAX_POLL)) {
      const taken = await Claim.take(this.bus.store, key, SHORT_CLAIM, { signal, timeout });
      if (taken instanceof Claim) return taken;
      if (taken === PUBLISHED) return undefined;
      if (performance.now() > deadline) {
        throw new BrokerError(`${topic}: another call with this key has not ended within ${timeout} ms. Call again.`);
      }
      await sleep(pause);
    }
  }
}
