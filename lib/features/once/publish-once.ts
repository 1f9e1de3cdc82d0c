import { setTimeout as sleep } from 'node:timers/promises';
import type { Message } from '../../message/index.js';
import { errorText } from '../../util/error-text.js';
import { BrokerError } from '../../errors.js';
import { backoff, within } from '../../util/waiting.js';
import type { Bus } from '../../bus/bus.js';
import type { Feature } from '../../bus/feature.js';
import { MAX_DELAY } from '../../config/limits.js';
import { publishRules } from '../../config/option-rules.js';
import type { PublishOptions } from '../../config/options.js';
import { milliseconds, requiring, rule, shape } from '../../config/rules.js';
import { Underway } from '../../util/underway.js';
import { Lock, SHORT_LOCK } from '../../store/lock.js';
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
const POLL = { first: 5, longest: 250 };
/** A store that is away does not keep the caller from its answer for longer. */
const NOTE_TIMEOUT = 1_000;

/**
 * A key is locked while its message is on its way, and used up only once the broker has that. A racing call waits for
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
    return this.underway.add(this.lockAndSend(message, options));
  }

  async flush(): Promise<void> {
    await within(this.bus.settings.publishTimeout, this.underway.ended());
  }

  private async lockAndSend(message: Message, given: PublishOnceOptions): Promise<boolean> {
    this.bus.store.require('publishOnce');
    const { key, window, ...options } = checkPublishOnceOptions(given, 'The publishOnce options');
    const outgoing = this.bus.publisher.prepare(message, options);
    const lock = await this.lock(`once:${outgoing.topic}:${digestOf(key)}`, outgoing.topic, options);
    if (!lock) return false;
    try {
      await this.bus.publisher.send(outgoing);
    } catch (error) {
      // A lock that cannot be freed runs out.
      await within(NOTE_TIMEOUT, Promise.allSettled([lock.release()]));
      throw error;
    }
    const warn = (error: unknown): void =>
      this.bus.settings.log.warn(`${outgoing.topic} was published, but a duplicate may follow: ${errorText(error)}`);
    await within(NOTE_TIMEOUT, lock.release({ value: PUBLISHED, lifetime: window }).catch(warn));
    return true;
  }

  /** Resolves to nothing for a key that is used up. */
  private async lock(key: string, topic: string, options: Partial<PublishOnceOptions>): Promise<Lock | undefined> {
    const { signal, timeout = this.bus.settings.publishTimeout } = options;
    const deadline = performance.now() + timeout;
    for (let tries = 0; ; tries++) {
      const taken = await Lock.acquire(this.bus.store, key, SHORT_LOCK, { signal, timeout });
      if (taken instanceof Lock) return taken;
      if (taken === PUBLISHED) return undefined;
      if (performance.now() > deadline) {
        throw new BrokerError(`${topic}: another call with this key has not ended within ${timeout} ms. Call again.`);
      }
      await sleep(backoff(tries, POLL));
    }
  }
}
