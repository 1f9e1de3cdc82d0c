import type { Queue } from './connection.js';

/** `<topic>[@<group>][~<lane>]`. No topic or group can hold `@` or `~`, so no two queues share a name. */
export function queueName({ topic, group, lane }: Queue): string {
  return topic + (group === undefined ? '' : `@${group}`) + (lane === undefined ? '' : `~${lane}`);
}
