import { queueName } from '../queue-name.js';
import { isResultTopic, isTaskTopic } from '../topic-pattern.js';
import type { Queue } from '../connection.js';

/** Python's names. Every other one lies outside the patterns that Python subscribes to. */
export const NAMESPACE = 'protobunny:';
export const GROUP = 'shared_group';

/** Channels that carry a copy of each submitted task. */
export const MIRROR = 'protobunny-mirror:';
/** Channels that announce the next broadcast on a topic as ours, where it must be told from Python's. */
export const OWN = 'protobunny-own:';
/** Channels that tell a queue's workers when to look at it. */
export const WAKE = 'protobunny-wake:';

/** Keys that expire: a worker's lease, and the stream that ends a blocking read. */
export const LEASE = 'protobunny-lease:';
export const UNBLOCK = 'protobunny-bell:';

export const WORKER = 'nest_';
/** Owns released entries. It never has a lease, so anyone may claim them. */
export const RELEASED = `${WORKER}released`;

export function nameOf(topic: string, namespace = NAMESPACE): string {
  return namespace + topic.replaceAll('.', ':');
}

export function topicOf(name: string, namespace = NAMESPACE): string {
  return name.slice(namespace.length).replaceAll(':', '.');
}

export function keyOf(queue: Queue): string {
  return queueName({ ...queue, topic: nameOf(queue.topic) });
}

/** Channels are shared by all databases, and queues are not. */
export function wakeChannel(db: number, key: string): string {
  return `${WAKE}${db}:${key}`;
}

export function isTaskResult(topic: string): boolean {
  return isResultTopic(topic) && isTaskTopic(topic);
}
