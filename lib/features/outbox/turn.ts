import { isPartial, PacketFault } from '../../transport/broker-fault.js';
import type { Log } from '../../transport/connection.js';
import type { Outbox, OutboxMessage, Verdict } from '../../transport/outbox.js';
import { errorText } from '../../util/error-text.js';
import { MessageTooLargeError } from '../../errors.js';
import type { Send } from '../../bus/publish/outgoing.js';
import { offersOf, publicationOf, withOffers } from './outbox-message.js';

/** How long a topic waits after the broker has turned it down, as when it is full or denies access. */
const REST = 1_000;
/**
 * Each offer of a broadcast that one group refuses gives the other groups another copy. So there are at most 8 offers,
 * and the wait between them grows to 12 minutes.
 */
const OFFERS = { most: 8, restFactor: 3 };

interface TurnParts {
  readonly outbox: Outbox;
  readonly write: Send;
  /** Aborts with the loss of either connection, after which nothing of this turn must be sent again. */
  readonly signal: AbortSignal;
  /** By topic, on `performance.now`. */
  readonly restsUntil: Map<string, number>;
  readonly log: Log;
  readonly warn: (text: () => string) => void;
}

/** Sends the messages of one read of the outbox, and finds what became of each. */
export class Turn {
  /** The topics of which nothing more is sent. */
  private readonly stuck = new Set<string>();

  constructor(
    private readonly parts: TurnParts,
    private readonly isHeld: () => boolean,
  ) {}

  async forward(messages: readonly OutboxMessage[]): Promise<Verdict[]> {
    // After a freeze or a late answer, another replica may have sent them.
    if (!this.isHeld()) return messages.map(() => 'kept');
    // Where a group has been refusing, they go one by one, so that only one is copied if it still does.
    const oneByOne = new Set(messages.filter((message) => offersOf(message).count > 0).map(({ topic }) => topic));
    const answers = await Promise.allSettled(
      messages.map((message) => (oneByOne.has(message.topic) ? Promise.resolve() : this.send(message))),
    );
    const verdicts: Verdict[] = [];
    for (const [index, message] of messages.entries()) {
      const answer = answers[index]!;
      if (answer.status === 'rejected') verdicts.push(await this.afterFailure(message, answer.reason as Error));
      else verdicts.push(oneByOne.has(message.topic) ? await this.sendAlone(message) : 'sent');
    }
    const failure = answers.find((answer) => answer.status === 'rejected');
    if (failure && verdicts.every((verdict) => verdict === 'sent')) {
      this.parts.warn(
        () => `The outbox sent some messages again, so they may arrive twice. ${errorText(failure.reason)}`,
      );
    }
    return verdicts;
  }

  private send(message: OutboxMessage): Promise<void> {
    const { write, signal } = this.parts;
    return write({ ...publicationOf(message), content: undefined, callOptions: { signal } });
  }

  /**
   * One bad message can fail others that were sent with it, so each is sent again alone, unless the broker took it in
   * part.
   */
  private async afterFailure(message: OutboxMessage, error: Error): Promise<Verdict> {
    if (this.stuck.has(message.topic)) return 'kept';
    return isPartial(error.cause) ? this.judgePartial(message, error) : this.sendAlone(message);
  }

  private async sendAlone(message: OutboxMessage): Promise<Verdict> {
    const { topic } = message;
    if (this.stuck.has(topic) || !this.isHeld() || this.parts.signal.aborted) return 'kept';
    const { rest } = offersOf(message);
    if (rest > 0) return this.rest(topic, rest);
    return this.send(message).then(
      () => 'sent',
      (error: Error) => this.judge(message, error),
    );
  }

  private judge(message: OutboxMessage, error: Error): Verdict {
    const { log, warn } = this.parts;
    if (isPartial(error.cause)) return this.judgePartial(message, error);
    if (error instanceof MessageTooLargeError || error.cause instanceof PacketFault) {
      const { messageId } = message.packet;
      log.error(`The outbox keeps message ${messageId} apart, and offers it again in a minute. ${errorText(error)}`);
      return 'refused';
    }
    warn(() => `The messages of ${message.topic} wait in the outbox. ${errorText(error)}`);
    return this.rest(message.topic, REST);
  }

  /** The count is stored with the message, so that it holds for all replicas and through restarts. */
  private judgePartial(message: OutboxMessage, error: Error): Verdict {
    const { outbox, log } = this.parts;
    const { topic, packet } = message;
    const { count } = offersOf(message);
    if (count + 1 >= OFFERS.most) {
      log.error(
        `The outbox keeps message ${packet.messageId} apart, as each offer gives some receivers another copy. ` +
          `${errorText(error)} Then run: ${outbox.sqlToOfferAgain(topic)}`,
      );
      this.rest(topic, REST);
      return 'abandoned';
    }
    const rest = REST * OFFERS.restFactor ** count;
    log.warn(`The messages of ${topic} wait in the outbox for ${rest / 1000} s. ${errorText(error)}`);
    this.rest(topic, rest);
    return withOffers(message, count + 1, rest);
  }

  /** Another replica may get through sooner, so even a long rest is looked at again. */
  private rest(topic: string, duration: number): 'kept' {
    this.stuck.add(topic);
    this.parts.restsUntil.set(topic, performance.now() + Math.min(duration, REST));
    return 'kept';
  }
}
