import type { JsonInput } from '../../message/index.js';
import type { Packet, Queue } from '../../transport/connection.js';
import { userHeaders } from '../common/envelope.js';
import { ProtobunnyContext, type JobSet } from '../../message/context.js';

/** What a context needs of its message. */
interface RunSource {
  readonly topic: string;
  readonly packet: Packet;
  readonly queue: Queue | undefined;
  readonly attempt: number;
  readonly messageId: string;
  readonly job?: { readonly joined: JobSet | undefined } | undefined;
  progress(value: JsonInput): Promise<void>;
}

/** The `ctx` of one run. */
export class RunContext extends ProtobunnyContext {
  readonly topic: string;
  readonly correlationId: string | undefined;
  readonly attempt: number;
  declare readonly jobSet?: JobSet | undefined;
  readonly #source: RunSource;
  #headers: Readonly<Record<string, string>> | undefined;
  #controller: AbortController | undefined;
  #abortReason: Error | undefined;

  constructor(source: RunSource) {
    super();
    this.topic = source.topic;
    this.correlationId = source.packet.correlationId;
    this.attempt = source.attempt;
    this.#source = source;
    if (source.job?.joined) this.jobSet = source.job.joined;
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
    return context instanceof RunContext ? context.#source.queue : undefined;
  }

  get headers(): Readonly<Record<string, string>> {
    return (this.#headers ??= userHeaders(this.#source.packet));
  }

  get messageId(): string {
    return this.#source.messageId;
  }

  /** Built on first use: most handlers never ask, and an AbortController is slow to make. */
  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#abortReason) this.#controller.abort(this.#abortReason);
    return this.#controller.signal;
  }

  async progress(value: JsonInput): Promise<void> {
    if (!this.#abortReason) await this.#source.progress(value);
  }
}
