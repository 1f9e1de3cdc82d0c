import { queueName } from '../../transports/queue-name.js';
import type { Queue } from '../../transports/connection.js';
import type { Capabilities } from '../../transports/definition.js';
import { MAX_PREFETCH } from '../limits.js';
import type { FeedSource } from '../link/feed.js';
import type { Binding } from './binding.js';

export interface FeedPlan extends Pick<FeedSource, 'name' | 'open'> {
  readonly queue?: Queue;
}

/**
 * How far an ordered queue reads ahead, past keys that are busy. It is one fixed prefetch, since RabbitMQ's quorum
 * queues mix up the messages of the several consumers that parking takes.
 */
const ORDER_WINDOW = { perSlot: 100, least: 1_000 };

/** What a binding has to open on the broker: one listener, or for each queue a consumer and one of its suspect lane. */
export function feedPlansOf({ name, source, concurrency, orderBy }: Binding, capabilities: Capabilities): FeedPlan[][] {
  if ('exchange' in source)
    return [[{ name, open: ({ raw }, receiver) => raw!.consume(source, concurrency, receiver) }]];
  if ('pattern' in source) {
    return [[{ name, open: (connection, receiver) => connection.listen(source.pattern, receiver, source.withTasks) }]];
  }
  const window = Math.min(Math.max(concurrency * ORDER_WINDOW.perSlot, ORDER_WINDOW.least), MAX_PREFETCH);
  const consumer = (queue: Queue, prefetch: number): FeedPlan => ({
    name: `${name} on ${queueName(queue)}`,
    open: (connection, receiver) =>
      connection.consume(queue, prefetch, { ...receiver, needsOrder: orderBy !== undefined }),
    queue,
  });
  return source.map((queue) => [
    consumer(queue, orderBy ? window : concurrency),
    ...(capabilities.redeliveryLimit ? [consumer({ ...queue, lane: 'suspect' }, 1)] : []),
  ]);
}
