import type { Queue } from '../../transports/transport.js';
import type { ProtobunnyContext } from './context.js';
import type { RetryPolicy } from './retry-policy.js';

export type Handler = (payload: unknown, context: ProtobunnyContext) => unknown;

export type Decoder = (body: Uint8Array) => unknown;

/** Where a handler's messages come from, and how their bytes are read. */
export interface Route {
  /** The durable queues to work on, or else one pattern to listen to. */
  readonly source: readonly Queue[] | { readonly pattern: string; readonly withTasks?: boolean };
  /** `undefined` for a topic that the pattern lets through but the handler is not meant for. */
  decoderFor(topic: string): Decoder | undefined;
  /** Whether its payloads are messages, which get results. Results and log lines get none. */
  readonly answers: boolean;
}

/** A handler with all that was decided for it at startup. */
export interface Binding extends Route {
  readonly name: string;
  readonly handler: Handler;
  readonly concurrency: number;
  readonly retry: RetryPolicy;
}
