import { errorText } from '../../util/error-text.js';
import type { Answerer, Incoming } from '../../bus/worker/incoming.js';
import type { Dead } from '../../bus/worker/outcome.js';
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

  async succeeded(incoming: Incoming, value: unknown): Promise<undefined> {
    try {
      await this.reply(incoming, { result: value ?? null });
    } catch (error) {
      const problem = `The result of ${incoming.topic} was not sent: ${errorText(error)}`;
      this.log.error(problem);
      await this.refuse(incoming, problem);
    }
  }

  failed(incoming: Incoming, { error }: Dead): Promise<undefined> {
    return this.refuse(incoming, errorText(error));
  }

  private async refuse(incoming: Incoming, error: string): Promise<undefined> {
    await this.reply(incoming, { error }).catch((cause: unknown) => {
      this.log.error(`A reply to ${incoming.topic} was not sent: ${errorText(cause)}`);
    });
  }

  /** No reply is stored, so the ack does not wait for a full broker, which acks must empty. */
  private async reply({ packet: { replyTo, correlationId } }: Incoming, reply: object): Promise<void> {
    if (replyTo !== undefined) await this.blocking.race(this.sender.reply(replyTo, correlationId, reply));
  }
}
