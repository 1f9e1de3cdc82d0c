import type { ProtobunnyQueue } from '../bus/queue-handle.js';
import type { Workspace } from './workspace.js';

/** The queue of every task type, and those of the named groups that are in use. */
export async function knownQueues(
  { bus, messages }: Workspace,
  groups: readonly string[],
): Promise<ProtobunnyQueue<unknown>[]> {
  const types = bus.topics.inPackage(messages);
  const candidates = types
    .filter(({ isTask }) => !isTask)
    .flatMap(({ type }) => groups.map((group) => bus.queue(type, group)));
  const sizes = await Promise.all(
    candidates.map((queue) =>
      Promise.all([queue.getMessageCount(), queue.getConsumerCount(), queue.getDeadLetterCount()]),
    ),
  );
  return [
    ...types.filter(({ isTask }) => isTask).map(({ type }) => bus.queue(type, undefined)),
    ...candidates.filter((_, index) => sizes[index]!.some(Boolean)),
  ];
}
