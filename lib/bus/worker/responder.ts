import { isResult, ReturnCode, typeOf, type JsonInput, type Message, type Result } from '../../message/index.js';
import type { Headers, Log } from '../../transport/connection.js';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import { Header, shortReason } from '../common/envelope.js';
import { UnrecoverableError } from '../../errors.js';
import type { Blocking } from '../link/blocking.js';
import { REPLY, type Outgoing } from '../publish/outgoing.js';
import type { Publisher } from '../publish/publisher.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import { replyTopic } from '../common/topics.js';
import type { Answerer, Incoming } from './incoming.js';
import type { Dead } from './outcome.js';
import { mayPass, RepeatableWrite } from './repeatable-write.js';
import { resultIdOf } from './result-id.js';

const PROGRESS: Headers = { [Header.progress]: '1' };
const ANSWERED: Headers = { [Header.answered]: '1' };
const NO_BODY = new Uint8Array(0);

/** Sends what a handler's run comes to: results to listeners, replies to a requester. */
export class Responder implements Answerer {
  private readonly warn: (text: () => string) => void;

  constructor(
    private readonly publisher: Publisher,
    private readonly blocking: Blocking,
    private readonly log: Log,
  ) {
    this.warn = throttledWarning(log);
  }

  succeeded(incoming: Incoming, value: unknown): Promise<RepeatableWrite | undefined> | undefined {
    if (isResult(value)) {
      return this.announce(incoming, () => value).catch((cause: unknown) => {
        throw new UnrecoverableError(`The handler has finished, but its result cannot be sent: ${errorText(cause)}`);
      });
    }
    if (incoming.packet.headers?.[Header.replyTo] === undefined) return undefined;
    try {
      const result = sourceOf(incoming).makeResult({ returnValue: value as JsonInput });
      this.reply(incoming, this.publisher.encodeResult(result, incoming.packet.body));
    } catch (error) {
      this.unsent(incoming, error);
    }
    return undefined;
  }

  async failed(incoming: Incoming, outcome: Dead): Promise<RepeatableWrite | undefined> {
    const error = errorText(outcome.error);
    if (outcome.isUnreadable) return void this.refuse(incoming, error);
    const make = (): Result =>
      sourceOf(incoming).makeResult({ returnCode: ReturnCode.FAILURE, error: error.toWellFormed() });
    return this.announce(incoming, make, incoming.packet.body).catch(
      (cause: unknown) => void this.unsent(incoming, cause),
    );
  }

  /** The next report or the result replaces it, so one that cannot be sent is only logged. */
  async progress(incoming: Incoming, returnValue: JsonInput): Promise<void> {
    try {
      const result = sourceOf(incoming).makeResult({ returnCode: ReturnCode.IN_PROGRESS, returnValue });
      await this.publisher.send(this.prepare(incoming, result, incoming.packet.body, PROGRESS));
    } catch (error) {
      this.log.error(`Progress on ${incoming.topic} was not sent: ${errorText(error)}`);
    }
  }

  private async announce(
    incoming: Incoming,
    make: () => Result,
    sourceBytes?: Uint8Array,
  ): Promise<RepeatableWrite | undefined> {
    const outgoing = this.prepare(incoming, make(), sourceBytes);
    const { scope } = incoming;
    const send = (): Promise<void> => this.publisher.send(outgoing);
    const write = new RepeatableWrite(scope ? () => scope.runInAsyncScope(send) : send, outgoing.packet.body.length);
    try {
      await write.offer(this.blocking);
      return undefined;
    } catch (error) {
      if (!mayPass(error)) throw error;
      const problem = withoutFullStop(errorText(error));
      this.warn(
        () =>
          `The results of ${incoming.topic} wait in this process until the broker takes them, and their tasks free no room meanwhile: ${problem}.`,
      );
      return write;
    }
  }

  /** Answers a requester at once, and gives what goes to the listeners. */
  private prepare(incoming: Incoming, result: Result, sourceBytes?: Uint8Array, progress?: Headers): Outgoing {
    const body = this.publisher.encodeResult(result, sourceBytes);
    const requested = incoming.packet.headers?.[Header.replyTo] !== undefined;
    const outgoing = this.publisher.prepareResult(result, body, {
      headers: requested ? ANSWERED : undefined,
      correlationId: incoming.packet.correlationId,
      messageId: resultIdOf(incoming, result, progress && body),
    });
    if (requested) this.reply(incoming, this.asAnswerTo(incoming, result) ?? body, progress);
    return outgoing;
  }

  /** A requester reads the source as the type that it sent, so another type's result is given the request as source. */
  private asAnswerTo(incoming: Incoming, { source, returnCode, returnValue, error }: Result): Uint8Array | undefined {
    if (typeOf(source).typeName === typeOf(sourceOf(incoming)).typeName) return undefined;
    return this.publisher.encodeResult(
      sourceOf(incoming).makeResult({ returnCode, returnValue, error }),
      incoming.packet.body,
    );
  }

  private unsent(incoming: Incoming, error: unknown): void {
    const problem = `The result of ${incoming.topic} was not sent: ${errorText(error)}`;
    this.log.error(problem);
    this.refuse(incoming, problem);
  }

  /** Spares a requester its timeout when there is no result to give it. */
  private refuse(incoming: Incoming, reason: string): void {
    this.reply(incoming, NO_BODY, { [Header.reason]: shortReason(reason) });
  }

  private reply(incoming: Incoming, body: Uint8Array, headers?: Headers): void {
    const topic = replyTopic(incoming.packet.headers?.[Header.replyTo]);
    if (topic === undefined) return;
    const options = { headers, correlationId: incoming.packet.messageId };
    const send = async (): Promise<void> =>
      this.publisher.send(this.publisher.outgoing(topic, REPLY, undefined, body, options));
    send().catch((error: unknown) => {
      if (headers === undefined) this.unsent(incoming, error);
      else this.log.error(`A reply to ${incoming.topic} was not sent: ${errorText(error)}`);
    });
  }
}

/** A message that never ran is not decoded, as that may be what kills its workers. A blank message lends its type. */
function sourceOf(incoming: Incoming): Message {
  return (incoming.payload ?? incoming.decode(NO_BODY)) as Message;
}
