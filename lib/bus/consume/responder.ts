import { isResult, ReturnCode, typeOf, type JsonInput, type Message, type Result } from '../../message/index.js';
import type { Headers, Log } from '../../transports/connection.js';
import { errorText } from '../../util/error-text.js';
import { Header, shortReason } from '../envelope.js';
import { REPLY } from '../send/outgoing.js';
import type { Publisher } from '../send/publisher.js';
import { replyTopic } from '../topics.js';
import type { Answerer, Job } from './job.js';

const PROGRESS: Headers = { [Header.progress]: '1' };
const ANSWERED: Headers = { [Header.answered]: '1' };
const NO_BODY = new Uint8Array(0);

/** Sends what a handler's run comes to: results to listeners, replies to a requester. */
export class Responder implements Answerer {
  constructor(
    private readonly publisher: Publisher,
    private readonly log: Log,
  ) {}

  succeeded(job: Job, value: unknown): Promise<void> | undefined {
    if (isResult(value)) return this.announce(job, () => value);
    if (job.packet.headers?.[Header.replyTo] === undefined) return undefined;
    try {
      const result = sourceOf(job).makeResult({ returnValue: value as JsonInput });
      this.reply(job, this.publisher.encodeResult(result, job.packet.body));
    } catch (error) {
      this.unsent(job, error);
    }
    return undefined;
  }

  async failed(job: Job, error: string): Promise<void> {
    if (job.unreadable) return this.refuse(job, error);
    const make = (): Result =>
      sourceOf(job).makeResult({ returnCode: ReturnCode.FAILURE, error: error.toWellFormed() });
    await this.announce(job, make, job.packet.body);
  }

  progress(job: Job, returnValue: JsonInput): Promise<void> {
    const make = (): Result => sourceOf(job).makeResult({ returnCode: ReturnCode.IN_PROGRESS, returnValue });
    return this.announce(job, make, job.packet.body, PROGRESS);
  }

  private async announce(job: Job, make: () => Result, sourceBytes?: Uint8Array, progress?: Headers): Promise<void> {
    try {
      const result = make();
      const body = this.publisher.encodeResult(result, sourceBytes);
      const requested = job.packet.headers?.[Header.replyTo] !== undefined;
      if (requested) this.reply(job, this.asAnswerTo(job, result) ?? body, progress);
      const headers = requested ? ANSWERED : undefined;
      const { correlationId } = job.packet;
      await this.publisher.send(this.publisher.prepareResult(result, body, { headers, correlationId }));
    } catch (error) {
      if (progress) this.log.error(`Progress on ${job.delivery.topic} was not sent: ${errorText(error)}`);
      else this.unsent(job, error);
    }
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
