import type { JsonInput } from '../../message/index.js';
import type { Packet, Queue } from '../../transport/connection.js';
import { userHeaders } from '../envelope.js';
import { ProtobunnyContext } from '../../message/context.js';

/** What a context needs of its job. */
export interface RunSource {
  readonly topic: string;
  readonly packet: Packet;
  readonly queue: Queue | undefined;
  readonly attempt: number;
  readonly messageId: string;
  progress(value: JsonInput): Promise<void>;
}

/** The context of one run. A retry gets a new one, so a run that timed out cannot disturb the next. */
export class RunContext extends ProtobunnyContext {
  readonly topic: string;
  readonly correlationId: string | undefined;
  readonly attempt: number;
  readonly #job: RunSource;
  #headers: Readonly<Record<string, string>> | undefined;
  #controller: AbortController | undefined;
  #abortReason: Error | undefined;

  constructor(job: RunSource) {
    super();
    this.topic = job.topic;
    this.correlationId = job.packet.correlationId;
    this.attempt = job.attempt;
    this.#job = job;
  }

  // These are static, which keeps them out of a handler's reach.
  static abort(context: RunContext, reason: Error): void {
    context.#abortReason ??= reason;
    context.#controller?.abort(reason);
  }

  static sawAbort(context: RunContext): boolean {
    return context.#controller?.signal.aborted === true;
  }

  /** `undefined` for a plain broadcast, for plain AMQP, and for what is no context of ours. */
  static queueOf(context: unknown): Queue | undefined {
    return context instanceof RunContext ? context.#job.queue : undefined;
  }

  get headers(): Readonly<Record<string, string>> {
    return (this.#headers ??= userHeaders(this.#job.packet));
  }

  get messageId(): string {
    return this.#job.messageId;
  }

  /** Built on first use: most handlers never ask, and an AbortController is slow to make. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortReason) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  }

  async progress(value: JsonInput): Promise<void> {
    if (!this.#abortReason) await this.#job.progress(value);
  }
}
