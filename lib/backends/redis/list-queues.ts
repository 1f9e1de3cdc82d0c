import type { Queue } from '../../transport/connection.js';
import { parseQueueName } from '../../transport/queue-name.js';
import type { Database } from './database.js';
import { NAMESPACE, nameOf, topicOf } from './names.js';

/** A stream, or the set of its delayed packets. */
const QUEUE_KEY = /^([^~]+(?:~(?:suspect|dead))?)(?:~delayed)?$/;

/** Redis keeps no index of names, so this walks all keys of each primary, in steps that hold up no other client. */
export async function listQueues(database: Database, prefix: string): Promise<Queue[]> {
  const pattern = `${NAMESPACE}${database.isCluster ? '{' : ''}${prefix && nameOf(`${prefix}.`, '')}*`;
  const queues: Queue[] = [];
  const visit = (key: string): void => {
    const name = QUEUE_KEY.exec(key)?.[1];
    if (name !== undefined) queues.push(parseQueueName(topicOf(name.replace(/[{}]/g, ''))));
  };
  await Promise.all([...database.primaries.values()].map((primary) => primary.scan(['MATCH', pattern], visit)));
  return queues;
}
