import type { JsonInput } from './json/types.js';

/** What a handler knows about its message. Take it with `@Ctx()`. */
export abstract class ProtobunnyContext {
  /** The dotted topic, prefix included, spelled the same on every broker. */
  abstract readonly topic: string;
  /** The headers that the sender gave. */
  abstract readonly headers: Readonly<Record<string, string>>;
  /** The same in every duplicate, retry, redelivery and replay of a message: use it for idempotency. */
  abstract readonly messageId: string;
  /** As the sender gave it. */
  abstract readonly correlationId: string | undefined;
  /** 1 on the first run. `RequeueMessage` and a lost worker do not raise it. */
  abstract readonly attempt: number;
  /** Aborts when the run no longer counts: its `timeout` or the shutdown's ran out, or a task's connection was lost. */
  abstract readonly signal: AbortSignal;
  /** Sends an IN_PROGRESS result to result listeners and to a waiting requester. Never rejects. */
  abstract progress(value: JsonInput): Promise<void>;
}
