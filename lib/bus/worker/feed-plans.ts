import { queueName } from '../../transport/queue-name.js';
import type { Queue } from '../../transport/connection.js';
import { MAX_PREFETCH } from '../../config/limits.js';
import type { FeedSource } from '../link/feed.js';
import type { Link } from '../link/link.js';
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
export function feedPlansOf({ name, source, concurrency, orderBy }: Binding, link: Link): FeedPlan[][] {
  if ('exchange' in source)
    return [[{ name, open: ({ raw }, receiver) => raw!.consume(source, concurrency, receiver) }]];
  if ('pattern' in source) {
    return [[{ name, open: (connection, receiver) => connection.listen(source.pattern, receiver, source.withTasks) }]];
  }
  const window = Math.min(Math.max(concurrency * ORDER_WINDOW.perSlot, ORDER_WINDOW.least), MAX_PREFETCH);
  let wasAccepted = false;
  const consumer = (queue: Queue, prefetch: number): FeedPlan => ({
    name: `${name} on ${queueName(queue)}`,
    async open(connection, receiver) {
      // A worker that has started goes on if the broker becomes unsafe later: what it takes out cannot be lost there.
      if (!wasAccepted) link.refuseRisks(connection, 'worker');
      wasAccepted = true;
      return connection.consume(queue, prefetch, { ...receiver, needsOrder: orderBy !== undefined });
    },
    queue,
  });
  return source.map((queue) => [
    consumer(queue, orderBy ? window : concurrency),
    ...(link.capabilities.redeliveryLimit ? [consumer({ ...queue, lane: 'suspect' }, 1)] : []),
  ]);
}
