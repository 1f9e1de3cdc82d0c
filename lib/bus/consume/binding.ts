import type { JsonInput } from '../../message/index.js';
import type { RawSource } from '../../transports/raw-amqp.js';
import type { Queue } from '../../transports/transport.js';
import type { ProtobunnyContext } from './context.js';
import type { Job } from './job.js';
import type { RetryPolicy } from './retry-policy.js';

export type Handler = (payload: unknown, context: ProtobunnyContext) => unknown;

export type Decoder = (body: Uint8Array) => unknown;

/** Tells the sender how a job went. It logs its own troubles, and never rejects. */
export interface Answerer {
  /** Returns a promise only where the ack must wait for the answer to reach the broker. */
  succeeded(job: Job, value: unknown): Promise<void> | undefined;
  failed(job: Job, error: string): Promise<void>;
  progress?(job: Job, value: JsonInput): Promise<void>;
}

/** Where a handler's messages come from, and how their bytes are read. */
export interface Route {
  /** The durable queues to work on, one pattern to listen to, or a plain AMQP binding. */
  readonly source: readonly Queue[] | { readonly pattern: string; readonly withTasks?: boolean } | RawSource;
  /** `undefined` for a topic that the pattern lets through but the handler is not meant for. */
  decoderFor(topic: string): Decoder | undefined;
  /** Left out where nobody expects an answer: for results, log lines and plain AMQP topics. */
  readonly answerer?: Answerer | undefined;
}

/** A handler with all that was decided for it at startup. */
export interface Binding extends Route {
  readonly name: string;
  readonly handler: Handler;
  readonly concurrency: number;
  readonly retry: RetryPolicy;
}

/** Whether other consumers compete for its messages, and so can take over one that it gives back. */
export function isShared({ source }: Route): boolean {
  return 'exchange' in source ? source.queue !== undefined : !('pattern' in source);
}
