import type { AppBus } from '../features/index.js';
import { queuesOf } from '../bus/worker/binding.js';
import type { QueueHandle } from '../bus/queues/queue-handle.js';
import { GROUP_NAME } from '../config/option-rules.js';
import type { TopicInfo } from '../bus/common/topics.js';
import type { Queue } from '../transport/connection.js';
import { groupsAmong, parseQueueName, queueName } from '../transport/queue-name.js';
import { isResultTopic, RESULT_SUFFIX } from '../transport/topic-pattern.js';

export type AnyQueue = QueueHandle<unknown>;

/**
 * The queue of every task and job type, and those of the groups that the app works on, the broker lists, or workers have
 * noted in the store. Of the `named` groups, those that are in use.
 */
export async function typedQueues(bus: AppBus, named: readonly string[]): Promise<AnyQueue[]> {
  const types = bus.topics.known;
  const topics = types.flatMap(({ topic, resultTopic, isTask }) => (isTask ? [resultTopic] : [topic, resultTopic]));
  const handlesOf = (queues: readonly Queue[]): AnyQueue[] =>
    queues.flatMap((queue) => handleOf(bus, types, queue) ?? []);
  const listed = await bus.link.call('Listing groups', 0, async ({ inspection }) => inspection?.groups?.(topics));
  const guessed = handlesOf(listed ? [] : topics.flatMap((topic) => named.map((group) => ({ topic, group }))));
  const stats = await Promise.all(guessed.map((queue) => queue.getStats()));
  return [
    ...handlesOf([
      ...types.filter(({ isTask }) => isTask).map(({ topic }) => ({ topic })),
      ...bus.subscribers.all.flatMap(({ binding }) => queuesOf(binding)),
      ...(listed ?? groupsAmong((await bus.queueNotes?.names()) ?? [], topics)),
    ]),
    ...guessed.filter((_, index) => Object.values(stats[index]!).some(Boolean)),
  ];
}

/** `undefined` unless it is the whole name of a queue of a known type. */
export function queueNamed(bus: AppBus, name: string): AnyQueue | undefined {
  const queue = parseQueueName(name);
  return queue.lane === undefined && queueName(queue) === name ? handleOf(bus, bus.topics.known, queue) : undefined;
}

function handleOf(bus: AppBus, types: readonly TopicInfo[], { topic, group }: Queue): AnyQueue | undefined {
  const info = types.find((each) => each.topic === topic || each.resultTopic === topic);
  if (!info || (group !== undefined && !GROUP_NAME.test(group))) return undefined;
  if (info.resultTopic === topic) return group === undefined ? undefined : bus.resultQueue(info.type, group);
  if (info.isJob && !bus.store.holdsJobs) return undefined;
  return info.isTask === (group === undefined) ? bus.queue(info.type, group) : undefined;
}

/** The topic of the messages that a result topic answers. Any other topic stays as it is. */
export function withoutResultSuffix(topic: string): string {
  return isResultTopic(topic) ? topic.slice(0, -RESULT_SUFFIX.length) : topic;
}
