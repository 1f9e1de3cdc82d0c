import { errorText } from '../../util/error-text.js';
import type { Answerer, Job } from '../../bus/worker/incoming.js';
import type { Blocking } from '../../bus/link/blocking.js';
import type { RawSender } from './raw-sender.js';
import type { Log } from '../../transport/connection.js';

/** Answers a plain AMQP request as amqppy does, with `{"result": …}` or `{"error": …}`. */
export class RawResponder implements Answerer {
  constructor(
    private readonly sender: RawSender,
    private readonly blocking: Blocking,
    private readonly log: Log,
  ) {}

  async succeeded(job: Job, value: unknown): Promise<undefined> {
    try {
      await this.reply(job, { result: value ?? null });
    } catch (error) {
      const problem = `The result of ${job.delivery.topic} was not sent: ${errorText(error)}`;
      this.log.error(problem);
      await this.failed(job, problem);
    }
  }

  async failed(job: Job, error: string): Promise<undefined> {
    await this.reply(job, { error }).catch((cause: unknown) => {
      this.log.error(`A reply to ${job.delivery.topic} was not sent: ${errorText(cause)}`);
    });
  }

  /** No reply is stored, so the ack does not wait for a full broker, which acks must empty. */
  private async reply({ packet: { replyTo, correlationId } }: Job, reply: object): Promise<void> {
    if (replyTo !== undefined) await this.blocking.race(this.sender.reply(replyTo, correlationId, reply));
  }
}
