import type { ProtobunnyMiddleware } from '../../config/middleware.js';
import type { CommonHandlerOptions } from '../../config/options.js';
import { ConfigurationError } from '../../errors.js';
import type { ProtobunnyContext } from '../../message/context.js';
import type { MessagePackage, MessageType } from '../../message/index.js';
import type { Queue, RawSource } from '../../transport/connection.js';
import type { Link } from '../link/link.js';
import type { Answerer, Decoder } from './incoming.js';
import type { RetryPolicy } from './retry-policy.js';

export type Handler = (payload: unknown, context: ProtobunnyContext) => unknown;

/** What a handler binds to: a generated class, a generated package, or a pattern such as `'acme.*.Created'`. */
export type Target = MessageType | MessagePackage | string;

/** What a decorator or a `subscribe` call asks for. */
export interface HandlerSpec {
  /** `messages`, `results`, or one that a feature adds. */
  readonly kind: string;
  readonly target: Target;
  /** As the user gave them. */
  readonly options: object | undefined;
}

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
  /** The topics that a typed handler receives. For a handler of results, these are result topics. */
  readonly topics?: readonly string[];
  /** The types that it is bound to. For a handler of results, those of their sources. */
  readonly types?: readonly MessageType[];
  /** Its one queue is a job's, in the store. */
  readonly isJob?: boolean;
  /** Set where the schema names a `reply` for one of its types. A handler of a package or pattern may only observe. */
  readonly replies?: 'expected' | 'possible' | undefined;
}

/** A handler with all that was decided for it at startup. */
export interface Binding<Options = object> extends Route, HandlerSpec {
  readonly name: string;
  readonly handler: Handler;
  /** To the server that its messages wait on: the broker, or for jobs the store. */
  readonly link: Link;
  /** The same for all bindings of one method or function. */
  readonly origin: object;
  /** They have passed their rules. */
  readonly options: CommonHandlerOptions & Options;
  /** How many messages have a slot at once. */
  readonly concurrency: number;
  readonly retry: RetryPolicy;
  readonly timeout?: number | undefined;
  readonly maxMessageSize?: number | undefined;
  readonly middleware: readonly ProtobunnyMiddleware[];
  /** How many it takes from each queue. Default: `concurrency`. */
  readonly prefetch?: number;
  /** How many of those it takes whatever their size. Default: `concurrency`. */
  readonly slots?: number;
  /** The prefetch stays as it is, also while the handler is quick. */
  readonly hasFixedPrefetch?: boolean;
  /** For jobs: how many it takes that have yet to start, where a rate limit makes them wait. */
  readonly maxUnstarted?: number;
  /** None of its messages may go to the end of its queue, so their delays are spent in this process. */
  readonly keepsOrder?: boolean;
  /** The lanes that it reads beside each queue, one message at a time. */
  readonly sideLanes: readonly NonNullable<Queue['lane']>[];
}

/** Whether other consumers compete for its messages, and so can take over one that it gives back. */
export function isShared({ source }: Route): boolean {
  return 'exchange' in source ? source.queue !== undefined : !('pattern' in source);
}

/** None for a plain broadcast, and for plain AMQP. */
export function queuesOf({ source }: Route): readonly Queue[] {
  return 'exchange' in source || 'pattern' in source ? [] : source;
}

/** Refuses an option that only a task or a group can have. */
export function requireQueue(route: Route, option: string): void {
  if (isShared(route)) return;
  throw new ConfigurationError(`${option} needs a queue, and a plain broadcast has none. Give the handler a group.`);
}
