import type { Queue } from '../../transport/connection.js';
import { parseQueueName } from '../../transport/queue-name.js';
import type { Groups } from './groups.js';
import type { JetStream } from './jetstream.js';
import { HELD, QUEUES, queueNameOf, TASK_ROOT, TASKS, tasksUnder, type Stream } from './names.js';

/** A stream keeps a count for each subject, so no message is read. Only the tasks' subjects can be asked for by prefix. */
export async function listQueues(js: JetStream, groups: Groups, prefix: string): Promise<Queue[]> {
  const subjectsOf = async (stream: Stream, filter: string): Promise<string[]> =>
    Object.keys((await js.streamInfo(stream, filter))?.state.subjects ?? {});
  const [tasks, queued, held, captured] = await Promise.all([
    subjectsOf(TASKS, tasksUnder(prefix)),
    subjectsOf(QUEUES, '>'),
    subjectsOf(HELD, '>'),
    groups.names(),
  ]);
  const own = [...queued, ...held].map((subject) => subject.slice(subject.lastIndexOf('.') + 1));
  const names = [...tasks.map((subject) => subject.slice(TASK_ROOT.length)), ...[...own, ...captured].map(queueNameOf)];
  return names.filter((name) => !name.endsWith('~delayed')).map(parseQueueName);
}
