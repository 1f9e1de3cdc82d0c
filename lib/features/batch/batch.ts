import type { ProtobunnyContext } from '../../message/context.js';

/** What a batch handler knows about its messages. It is the handler's second parameter. */
export abstract class ProtobunnyBatch {
  /** The context of each message, in the order of the messages. */
  abstract readonly contexts: readonly ProtobunnyContext[];
  /** Fails one message, as if its own handler had thrown `error`. The others are not affected. */
  abstract fail(index: number, error: unknown): void;
}
