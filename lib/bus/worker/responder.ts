import { isResult, ReturnCode, typeOf, type JsonInput, type Message, type Result } from '../../message/index.js';
import type { Headers, Log } from '../../transport/connection.js';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import { Header, shortReason } from '../envelope.js';
import { UnrecoverableError } from '../../errors.js';
import type { Blocking } from '../link/blocking.js';
import { REPLY, type Outgoing } from '../publish/outgoing.js';
import type { Publisher } from '../publish/publisher.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import { replyTopic } from '../topics.js';
import type { Answerer, Job } from './incoming.js';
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

  succeeded(job: Job, value: unknown): Promise<RepeatableWrite | undefined> | undefined {
    if (isResult(value)) {
      return this.announce(job, () => value).catch((cause: unknown) => {
        throw new UnrecoverableError(`The handler has finished, but its result cannot be sent: ${errorText(cause)}`);
      });
    }
    if (job.packet.headers?.[Header.replyTo] === undefined) return undefined;
    try {
      const result = sourceOf(job).makeResult({ returnValue: value as JsonInput });
      this.reply(job, this.publisher.encodeResult(result, job.packet.body));
    } catch (error) {
      this.unsent(job, error);
    }
    return undefined;
  }

  async failed(job: Job, error: string): Promise<RepeatableWrite | undefined> {
    if (job.unreadable) return void this.refuse(job, error);
    const make = (): Result =>
      sourceOf(job).makeResult({ returnCode: ReturnCode.FAILURE, error: error.toWellFormed() });
    return this.announce(job, make, job.packet.body).catch((cause: unknown) => void this.unsent(job, cause));
  }

  /** The next report or the result replaces it, so one that cannot be sent is only logged. */
  async progress(job: Job, returnValue: JsonInput): Promise<void> {
    try {
      const result = sourceOf(job).makeResult({ returnCode: ReturnCode.IN_PROGRESS, returnValue });
      await this.publisher.send(this.prepare(job, result, job.packet.body, PROGRESS));
    } catch (error) {
      this.log.error(`Progress on ${job.delivery.topic} was not sent: ${errorText(error)}`);
    }
  }

  private async announce(job: Job, make: () => Result, sourceBytes?: Uint8Array): Promise<RepeatableWrite | undefined> {
    const outgoing = this.prepare(job, make(), sourceBytes);
    const { scope } = job;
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
          `The results of ${job.topic} wait in this process until the broker takes them, and their tasks free no room meanwhile: ${problem}.`,
      );
      return write;
    }
  }

  /** Answers a requester at once, and gives what goes to the listeners. */
  private prepare(job: Job, result: Result, sourceBytes?: Uint8Array, progress?: Headers): Outgoing {
    const body = this.publisher.encodeResult(result, sourceBytes);
    const requested = job.packet.headers?.[Header.replyTo] !== undefined;
    const outgoing = this.publisher.prepareResult(result, body, {
      headers: requested ? ANSWERED : undefined,
      correlationId: job.packet.correlationId,
      messageId: resultIdOf(job, result, progress && body),
    });
    if (requested) this.reply(job, this.asAnswerTo(job, result) ?? body, progress);
    return outgoing;
  }

  /** A requester reads the source as the type that it sent, so another type's result is given the request as source. */
  private asAnswerTo(job: Job, { source, returnCode, returnValue, error }: Result): Uint8Array | undefined {
    if (typeOf(source).typeName === typeOf(sourceOf(job)).typeName) return undefined;
    return this.publisher.encodeResult(sourceOf(job).makeResult({ returnCode, returnValue, error }), job.packet.body);
  }

  private unsent(job: Job, error: unknown): void {
    const problem = `The result of ${job.delivery.topic} was not sent: ${errorText(error)}`;
    this.log.error(problem);
    this.refuse(job, problem);
  }

  /** Spares a requester its timeout when there is no result to give it. */
  private refuse(job: Job, reason: string): void {
    this.reply(job, NO_BODY, { [Header.reason]: shortReason(reason) });
  }

  private reply(job: Job, body: Uint8Array, headers?: Headers): void {
    const topic = replyTopic(job.packet.headers?.[Header.replyTo]);
    if (topic === undefined) return;
    const options = { headers, correlationId: job.packet.messageId };
    const send = async (): Promise<void> =>
      this.publisher.send(this.publisher.outgoing(topic, REPLY, undefined, body, options));
    send().catch((error: unknown) => {
      if (headers === undefined) this.unsent(job, error);
      else this.log.error(`A reply to ${job.delivery.topic} was not sent: ${errorText(error)}`);
    });
  }
}

/** A job that never ran is not decoded, as that may be what kills its workers. A blank message lends its type. */
function sourceOf(job: Job): Message {
  return (job.payload ?? job.decode(NO_BODY)) as Message;
}
