// The names that this transport uses on the broker, apart from the levels of delays.ts. Stored data depends on them, so none may change.
import { createHash } from 'node:crypto';
import type { Queue } from '../../transport/connection.js';
import { DROPPED_QUEUE } from '../../transport/dropped.js';
import { queueName } from '../../transport/queue-name.js';
import { checkShortString } from './faults.js';

export const TOPIC_EXCHANGE = 'amq.topic';
export const TASK_EXCHANGE = 'protobunny-tasks';
export const DUE_EXCHANGE = 'protobunny-due';
export const DEAD_LETTER_EXCHANGE = 'protobunny-dlx';
export const DEAD_LETTER_QUEUE = DROPPED_QUEUE;
export const SYNC_QUEUE = 'protobunny-sync';
export const DISCARD_QUEUE = 'protobunny-discard';
export const LIMIT_EXCHANGE = 'protobunny-limit';
/** The name of both an exchange and its queue. */
export const REFUSER = 'protobunny-refuse';

export function nameOf(queue: Queue): string {
  return checkShortString('queue name', queueName(queue));
}

/** Where a queue's delayed packets wait, once due, for that queue to take them. */
export function dueQueueOf(name: string, generation: number): string {
  return `protobunny-due.${digestOf(name)}${generation === 0 ? '' : `.${generation}`}`;
}

export function tombstoneOf(name: string, generation: number): string {
  return `protobunny-deleted.${digestOf(name)}.${generation}`;
}

export function gateOf(topic: string): string {
  return checkShortString('exchange name', `protobunny-gate.${topic}`);
}

export function guardOf(name: string): string {
  return `protobunny-guard.${digestOf(name)}`;
}

export function lockOf(name: string): string {
  return `protobunny-lock.${digestOf(name)}`;
}

export function heldMarkOf(name: string): string {
  return `protobunny-held.${digestOf(name)}`;
}

export function absenceMarkOf(name: string): string {
  return `protobunny-absent.${digestOf(name)}`;
}

/** Short whatever the name, and out of reach of a policy that is meant for the queue itself. */
function digestOf(name: string): string {
  return createHash('sha256').update(name).digest('hex').slice(0, 32);
}
