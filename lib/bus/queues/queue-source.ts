import { checkGroup } from '../../config/option-rules.js';
import { ConfigurationError } from '../../errors.js';
import { decodeResult, isMessageType, type Message, type MessageType, type Result } from '../../message/index.js';
import type { Queue } from '../../transport/connection.js';
import { show } from '../../util/text.js';
import type { Topics } from '../common/topics.js';

/** A queue, and how to read what is in it. */
export interface QueueSource<T> {
  readonly queue: Queue;
  readonly decode: (body: Uint8Array) => T;
}

export function messageQueueOf<T extends Message>(
  topics: Topics,
  type: MessageType<T>,
  group?: string,
): QueueSource<T> {
  const { topic, isTask } = topics.of(checkedType(type));
  if (group !== undefined) checkGroup(group, 'The group');
  if (isTask && group !== undefined) throw new ConfigurationError(`${topic} is a task, and has no groups.`);
  if (!isTask && group === undefined) {
    throw new ConfigurationError(`${topic} is a broadcast, which has a queue only for a group. Name the group.`);
  }
  return { queue: { topic, group }, decode: (body) => type.fromBinary(body) };
}

export function resultQueueOf<T extends Message>(
  topics: Topics,
  type: MessageType<T>,
  group: string,
): QueueSource<Result<T>> {
  const { resultTopic } = topics.of(checkedType(type));
  checkGroup(group, 'The group');
  return { queue: { topic: resultTopic, group }, decode: (body) => decodeResult(body, type) };
}

function checkedType(type: unknown): MessageType {
  if (isMessageType(type)) return type;
  throw new ConfigurationError(`A queue is named by a generated message class, but got ${show(type)}.`);
}
