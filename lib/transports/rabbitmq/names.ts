// Every name that this transport uses on the broker. Stored data depends on them, so none may change.
import type { Queue } from '../connection.js';
import { queueName } from '../queue-name.js';
import { checkShortString } from './faults.js';

export const TOPIC_EXCHANGE = 'amq.topic';
export const TASK_EXCHANGE = 'protobunny-tasks';
export const DUE_EXCHANGE = 'protobunny-due';
export const DEAD_LETTER_EXCHANGE = 'protobunny-dlx';
export const DEAD_LETTER_QUEUE = 'protobunny-dlq';
export const SYNC_QUEUE = 'protobunny-sync';

export function nameOf(queue: Queue): string {
  return checkShortString('queue name', queueName(queue));
}
