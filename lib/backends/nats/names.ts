// Every name that this transport uses on the server. Stored data depends on them, so none may change.
import { queueName } from '../../transport/queue-name.js';
import type { Queue } from '../../transport/connection.js';

export const BROADCAST_ROOT = 'protobunny.';
export const TASK_ROOT = 'TASKS.protobunny.';

// Outside `protobunny.>`, so that no subscription of Python's sees our own storage.
const OWN_ROOT = '_PROTOBUNNY.';

export const TASKS = 'PROTOBUNNY_TASKS';
export const QUEUES = 'PROTOBUNNY_QUEUES';
export const HELD = 'PROTOBUNNY_HELD';
export const GROUPS = 'PROTOBUNNY_GROUPS';
export const STATE = 'PROTOBUNNY_STATE';
export const STORE = 'PROTOBUNNY_STORE';
/** Exists only while the doctor tries whether three replicas fit. */
export const PROBE = 'PROTOBUNNY_PROBE';

export const Subject = {
  groupsChanged: `${OWN_ROOT}groups.changed`,
  groupsBarrier: `${OWN_ROOT}groups.barrier`,
  groupsLock: `${OWN_ROOT}state.lock`,
  /** Nothing is ever sent here, so a pull for it waits for as long as its sender lives. */
  presence: `${OWN_ROOT}state.presence`,
  /** Where the doctor tries whether the server stores anything. */
  probe: `${OWN_ROOT}state.probe`,
  /** Followed by the hash of a key. */
  store: `${OWN_ROOT}store.`,
  /** A reply subject that nobody listens to. */
  nowhere: `${OWN_ROOT}nowhere`,
} as const;

export const LOCK_LIFETIME = 10_000;

export const STREAMS = {
  [TASKS]: { subjects: ['TASKS.>'], retention: 'workqueue' },
  [QUEUES]: { subjects: [`${OWN_ROOT}queue.*`], retention: 'workqueue' },
  // Apart from the busy streams, whose files a packet that stays for months would keep alive.
  [HELD]: { subjects: [`${OWN_ROOT}delay.*`, `${OWN_ROOT}dead.*`], retention: 'workqueue' },
  [GROUPS]: { subjects: [Subject.groupsBarrier], retention: 'interest' },
  [STATE]: { subjects: [`${OWN_ROOT}state.*`], retention: 'limits', max_age: nanos(LOCK_LIFETIME) },
  [STORE]: { subjects: [`${Subject.store}*`], retention: 'limits', max_msgs_per_subject: 1 },
} as const;

export type Stream = keyof typeof STREAMS;

export const STREAM_NAMES = Object.keys(STREAMS) as Stream[];

/** A subject in a stream, and the name of the consumer that reads it. */
export interface Place {
  readonly stream: Stream;
  readonly subject: string;
  readonly name: string;
}

export function placeOf(queue: Queue): Place {
  if (queue.group === undefined && queue.lane === undefined) {
    // Python's name, also for a pull consumer: under another, each side would run every task.
    const name = (BROADCAST_ROOT + queue.topic).replaceAll('.', '_');
    return { stream: TASKS, subject: TASK_ROOT + queue.topic, name };
  }
  const name = ownName(queue);
  return queue.lane === 'dead' ? { stream: HELD, subject: `${OWN_ROOT}dead.${name}`, name } : ownQueue(name);
}

/** Matches the subjects of a prefix's tasks. */
export function tasksUnder(prefix: string): string {
  return `${TASK_ROOT}${prefix && `${prefix}.`}>`;
}

export function ownQueue(name: string): Place {
  return { stream: QUEUES, subject: `${OWN_ROOT}queue.${name}`, name };
}

/** Where a group's broadcasts wait until a replica moves them to its queue, which has the same name. */
export function captureOf(group: Queue): Place {
  return { stream: GROUPS, subject: BROADCAST_ROOT + group.topic, name: ownName(group) };
}

/** Where Python writes the results of a task. */
export function pythonResultsOf(topic: string): Place {
  return { stream: TASKS, subject: TASK_ROOT + topic, name: ownName({ topic }) };
}

export function presenceOf(queue: Queue): Place {
  return { stream: STATE, subject: Subject.presence, name: ownName(queue) };
}

export function delaysOf(prefix: string): Place {
  const name = `${ownName({ topic: prefix })}~delayed`;
  return { stream: HELD, subject: `${OWN_ROOT}delay.${name}`, name };
}

/** The subject of the lock under which a batch of the lane's letters is taken. */
export function laneLockOf({ name }: Place): string {
  return `${OWN_ROOT}state.lock~${name}`;
}

/** The id under which a delayed packet is moved to its queue. */
export function dueIdOf(id: string): string {
  return `due-${id}`;
}

/** A subject that the stream stores, and that no queue reads. */
export function voidOf(stream: Stream): Place {
  const root = stream === TASKS ? `TASKS.${OWN_ROOT}` : `${OWN_ROOT}${stream === HELD ? 'dead' : 'queue'}.`;
  return { stream, subject: `${root}~void`, name: '' };
}

export function pushSubjectOf({ name }: Place): string {
  return `${OWN_ROOT}push.${name}`;
}

/** The stream that holds a queue's subject; `undefined` for any other subject. */
export function streamOf(subject: string): Stream | undefined {
  if (!/^[^\s*>.]+(\.[^\s*>.]+)+$/.test(subject)) return undefined;
  if (subject.startsWith(TASK_ROOT)) return TASKS;
  if (subject.startsWith(`${OWN_ROOT}queue.`)) return QUEUES;
  return subject.startsWith(`${OWN_ROOT}dead.`) ? HELD : undefined;
}

export function isGroup({ group, lane }: Queue): boolean {
  return group !== undefined && lane === undefined;
}

export function nanos(milliseconds: number): number {
  return Math.ceil(milliseconds) * 1e6;
}

/** A consumer's name cannot hold a dot, and no topic holds a plus. */
function ownName(queue: Queue): string {
  return queueName(queue).replaceAll('.', '+');
}

export function queueNameOf(consumer: string): string {
  return consumer.replaceAll('+', '.');
}
