import type { JsonInput } from '../../message/index.js';
import { userHeaders } from '../envelope.js';
import type { Answerer } from './binding.js';
import type { Job } from './job.js';

/** What a handler knows about its message. Take it with `@Ctx()`. */
export abstract class ProtobunnyContext {
  /** The dotted topic, prefix included, spelled the same on every broker. */
  abstract readonly topic: string;
  /** The headers that the sender gave. */
  abstract readonly headers: Readonly<Record<string, string>>;
  /** A task or group message keeps it through retries, redeliveries and replays: use it for idempotency. */
  abstract readonly messageId: string;
  /** As the sender gave it. */
  abstract readonly correlationId: string | undefined;
  /** 1 on the first run. `RequeueMessage` and a lost worker do not raise it. */
  abstract readonly attempt: number;
  /** Aborts when the work is no longer this process's: shutdown ran out of time, or a task's connection was lost. */
  abstract readonly signal: AbortSignal;
  /** Sends an IN_PROGRESS result to result listeners and to a waiting requester. Never rejects. */
  abstract progress(value: JsonInput): Promise<void>;
}

export class JobContext extends ProtobunnyContext {
  readonly topic: string;
  readonly correlationId: string | undefined;
  readonly attempt: number;
  readonly #job: Job;
  readonly #answerer: Answerer | undefined;
  #headers: Readonly<Record<string, string>> | undefined;

  constructor(job: Job, answerer: Answerer | undefined) {
    super();
    this.topic = job.delivery.topic;
    this.correlationId = job.packet.correlationId;
    this.attempt = job.attempt;
    this.#job = job;
    this.#answerer = answerer;
  }

  get headers(): Readonly<Record<string, string>> {
    return (this.#headers ??= userHeaders(this.#job.packet));
  }

  get messageId(): string {
    return this.#job.messageId;
  }

  get signal(): AbortSignal {
    return this.#job.signal;
  }

  async progress(value: JsonInput): Promise<void> {
    await this.#answerer?.progress?.(this.#job, value);
  }
}
