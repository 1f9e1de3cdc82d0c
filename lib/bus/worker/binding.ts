import type { Queue, RawSource } from '../../transport/connection.js';
import type { RateLimit } from '../flow-options.js';
import type { ProtobunnyMiddleware } from '../../config/middleware.js';
import type { ProtobunnyContext } from '../../message/context.js';
import type { Answerer, Decoder } from './incoming.js';
import type { RetryPolicy } from './retry-policy.js';

export type Handler = (payload: unknown, context: ProtobunnyContext) => unknown;

/** Where a handler's messages come from, and how their bytes are read. */
export interface Route {
  /** The durable queues to work on, one pattern to listen to, or a plain AMQP binding. */
  readonly source: readonly Queue[] | { readonly pattern: string; readonly withTasks?: boolean } | RawSource;
  /** `undefined` for a topic that the pattern lets through but the handler is not meant for. */
  decoderFor(topic: string): Decoder | undefined;
  /** Left out where nobody expects an answer: for results, log lines and plain AMQP topics. */
  readonly answerer?: Answerer | undefined;
  /** Set for a durable plain AMQP queue, whose failed messages go to its dead lane. */
  readonly keepsFailuresOf?: Queue | undefined;
  /** The topics of its types, for a typed handler. */
  readonly topics?: readonly string[];
  /** Set where the schema names a `reply` for one of its types. A handler of a package or pattern may only observe. */
  readonly replies?: 'expected' | 'possible' | undefined;
}

/** A handler with all that was decided for it at startup. */
export interface Binding extends Route {
  readonly name: string;
  readonly handler: Handler;
  /** The same for all bindings of one method or function. */
  readonly origin: object;
  readonly concurrency: number;
  readonly retry: RetryPolicy;
  readonly timeout?: number | undefined;
  readonly maxMessageSize?: number | undefined;
  readonly middleware: readonly ProtobunnyMiddleware[];
  readonly rateLimit?: RateLimit | undefined;
  /** The same in every replica that has this handler, whatever its method is called. */
  readonly sharedName?: string | undefined;
  readonly orderBy?: ((payload: unknown) => unknown) | undefined;
  /** Set for a handler that takes a list. Its `concurrency` then counts the messages of all its batches. */
  readonly batch?: BatchLimits | undefined;
}

export interface BatchLimits {
  readonly size: number;
  readonly wait: number;
  readonly concurrency: number;
}

/** Whether other consumers compete for its messages, and so can take over one that it gives back. */
export function isShared({ source }: Route): boolean {
  return 'exchange' in source ? source.queue !== undefined : !('pattern' in source);
}

/** None for a plain broadcast, and for plain AMQP. */
export function queuesOf({ source }: Route): readonly Queue[] {
  return 'exchange' in source || 'pattern' in source ? [] : source;
}
