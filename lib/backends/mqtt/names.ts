import { createHash, randomBytes } from 'node:crypto';
import { queueName } from '../../transport/queue-name.js';
import type { Queue } from '../../transport/connection.js';

/** Python's namespace and share. Our own topics lie beside it, where none of its wildcards reach. */
const ROOT = 'protobunny';
export const LOG_ROOT = `${ROOT}-queue/log`;
const TASK_SHARE = 'shared_group';
const TASK_KEY = 1;
const MAX_SUBSCRIPTION_ID = 2 ** 28 - 1;

/**
 * What a delivery tells about its queue: the topic, and the subscription identifier as the key. All names derive from
 * these two, so a worker can leave a queue, and pass its messages on, after the app has stopped declaring that queue.
 */
export interface Address {
  readonly topic: string;
  readonly key: number;
}

export function addressOf({ topic, group, lane }: Queue): Address {
  if (group === undefined && lane === undefined) return { topic, key: TASK_KEY };
  const digest = createHash('sha256')
    .update(queueName({ topic: '', group, lane }))
    .digest();
  return { topic, key: 2 + (digest.readUInt32BE() % (MAX_SUBSCRIPTION_ID - 1)) };
}

export function isTaskQueue({ key }: Address): boolean {
  return key === TASK_KEY;
}

/** Stands in for a queue whose group is known only by its key. */
export function queueAt(address: Address): Queue {
  return { topic: address.topic, group: isTaskQueue(address) ? undefined : String(address.key) };
}

export function publicTopic(topic: string): string {
  return `${ROOT}/${pathOf(topic)}`;
}

/** Reaches one queue and no listener. */
export function privateTopic({ topic, key }: Address): string {
  return `${ROOT}-queue/${key}/${pathOf(topic)}`;
}

/** Where loggers get their copy of a task that went to the private topic. */
export function logTopic(topic: string): string {
  return `${LOG_ROOT}/${pathOf(topic)}`;
}

/** No queue has the key 0, so only a wildcard matches it. */
export function decoyTopic({ topic }: Address): string {
  return privateTopic({ topic, key: 0 });
}

export function deadTopic({ topic, group }: Queue): string {
  return `${ROOT}-dead/${queueName({ topic: pathOf(topic), group })}`;
}

/** Matches every dead letter under a prefix. */
export function deadFilter(prefix: string): string {
  return [`${ROOT}-dead`, pathOf(prefix), '#'].filter(Boolean).join('/');
}

export function deadLaneNameOf(letterTopic: string): string {
  return `${letterTopic.split('/').slice(1, -1).join('.')}~dead`;
}

/** Where a queue's live workers can be asked for. */
export function presenceTopic({ topic, key }: Address): string {
  return `${ROOT}-peers/queue/${key}/${pathOf(topic)}`;
}

/** Where a worker leaves a retained note that its session is in a queue's share. */
export function memberTopic({ topic, key }: Address, clientId: string): string {
  return `${ROOT}-peers/member/${key}/${pathOf(topic)}/${clientId}`;
}

/** Where those who want to take a queue's dead letters each leave a retained note. */
export function takersTopic({ topic, group }: Queue): string {
  return `${ROOT}-peers/taker/${queueName({ topic: pathOf(topic), group })}`;
}

/** For trying a user's rights: a topic under each root but Python's, where listeners would get the message. */
export function topicsToTry(id: string): string[] {
  return ['queue', 'dead', 'peers'].map((root) => `${ROOT}-${root}/doctor/${id}`);
}

export function peerTopic(kind: 'process' | 'holder' | 'rescuer' | 'window' | 'note', id: string): string {
  return `${ROOT}-peers/${kind}/${id}`;
}

/** The dotted topic of a public or a private one. */
export function dottedTopic(wireTopic: string): string {
  const afterRoot = wireTopic.indexOf('/') + 1;
  const start = afterRoot === ROOT.length + 1 ? afterRoot : wireTopic.indexOf('/', afterRoot) + 1;
  return wireTopic.slice(start).replaceAll('/', '.');
}

export function publicShare(address: Address): string {
  return `$share/${shareName(address)}/${publicTopic(address.topic)}`;
}

export function privateShare(address: Address): string {
  return `$share/${shareName(address)}/${privateTopic(address)}`;
}

/** MQTT allows `#` only at the end, so the filter may match more than the pattern. */
export function filterFor(pattern: string, root = ROOT): string {
  const parts = pattern.split('.').map((part) => (part === '*' ? '+' : part));
  const hash = parts.indexOf('#');
  return [root, ...(hash < 0 ? parts : parts.slice(0, hash + 1))].join('/');
}

export function randomId(): string {
  return randomBytes(8).toString('hex');
}

/** For a connection without a session. It starts with the app's own id, which a broker's access rules may ask for. */
export function transientClientId(clientId = 'pb'): string {
  return `${clientId}-${randomId()}`;
}

function shareName(address: Address): string {
  return isTaskQueue(address) ? TASK_SHARE : `group_${address.key}`;
}

function pathOf(topic: string): string {
  return topic.replaceAll('.', '/');
}
