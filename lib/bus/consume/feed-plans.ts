import { queueName } from '../../transports/queue-name.js';
import type { Queue } from '../../transports/connection.js';
import type { Capabilities } from '../../transports/definition.js';
import type { FeedSource } from '../link/feed.js';
import type { Binding } from './binding.js';

export interface FeedPlan extends Pick<FeedSource, 'name' | 'open'> {
  readonly queue?: Queue;
}

/** What a binding has to open on the broker: one listener, or a consumer for each queue and its suspect lane. */
export function feedPlansOf({ name, source, concurrency }: Binding, capabilities: Capabilities): FeedPlan[] {
  if ('exchange' in source) return [{ name, open: ({ raw }, receiver) => raw!.consume(source, concurrency, receiver) }];
  if ('pattern' in source) {
    return [{ name, open: (connection, receiver) => connection.listen(source.pattern, receiver, source.withTasks) }];
  }
  const consumer = (queue: Queue, prefetch: number): FeedPlan => ({
    name: `${name} on ${queueName(queue)}`,
    open: (connection, receiver) => connection.consume(queue, prefetch, receiver),
    queue,
  });
  const suspects = capabilities.redeliveryLimit ? source : [];
  return [
    ...source.map((queue) => consumer(queue, concurrency)),
    ...suspects.map((queue) => consumer({ ...queue, lane: 'suspect' }, 1)),
  ];
}
