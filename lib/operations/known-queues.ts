// The queues that the CLI and the dashboard show.
import type { AppBus } from '../features/index.js';
import { findStray, recentListing, listQueues } from './stray-queues.js';
import { queueNamed, typedQueues, type AnyQueue } from './typed-queues.js';

export { strayOf } from './stray-queues.js';
export { queueNamed, type AnyQueue };

interface QueueSearch {
  /**
   * For a caller that asks again and again. A slow listing then runs in the background and seldom, and its last result
   * stands in for it.
   */
  readonly isRepeated?: boolean;
}

/**
 * Every queue under the prefix that can be found, by name. Those of the schema's task and job types are always there.
 * A stray one is there while it holds anything: `strayOf` tells it from the rest, and has a sentence of advice.
 * `groups` are looked for where nothing lists them.
 */
export async function knownQueues(
  bus: AppBus,
  groups: readonly string[],
  { isRepeated }: QueueSearch = {},
): Promise<AnyQueue[]> {
  const [listing, typed] = await Promise.all([
    (isRepeated ? recentListing : listQueues)(bus, groups),
    typedQueues(bus, groups),
  ]);
  return byName([...listing.strays, ...listing.typed, ...typed]);
}

/** The queue with this whole name: one of a known type, or a stray one that holds anything. */
export async function findQueue(bus: AppBus, name: string): Promise<AnyQueue | undefined> {
  return queueNamed(bus, name) ?? findStray(bus, name);
}

/** Where the broker cannot tell the delayed messages of each queue: those of all together. */
export function delayedInAll({ link }: AppBus): Promise<number | undefined> {
  return link.call('Counting delayed messages', 0, async ({ inspection }) => inspection?.delayedInAll?.());
}

/** Sorted. Of two with one name, the later stays. */
export function byName(queues: readonly AnyQueue[]): AnyQueue[] {
  return [...new Map(queues.map((queue) => [queue.name, queue])).values()].sort((a, b) => (a.name < b.name ? -1 : 1));
}
