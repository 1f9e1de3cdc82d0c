import type { Queue } from './connection.js';

/** `<topic>[@<group>][~<lane>]`. No topic or group can hold `@` or `~`, so no two queues share a name. */
export function queueName({ topic, group, lane }: Queue): string {
  return topic + (group === undefined ? '' : `@${group}`) + (lane === undefined ? '' : `~${lane}`);
}

export function parseQueueName(name: string): Queue {
  const [, topic, group, lane] = /^([^@~]*)(?:@([^~]*))?(?:~(.*))?$/s.exec(name)!;
  return { topic: topic!, group, lane: lane as Queue['lane'] };
}

/** Those of these names that are a group's own queue, for one of the topics. */
export function groupsAmong(names: Iterable<string>, topics: readonly string[]): Queue[] {
  const wanted = new Set(topics);
  return Array.from(names, parseQueueName).filter(({ topic, group, lane }) => group && !lane && wanted.has(topic));
}
