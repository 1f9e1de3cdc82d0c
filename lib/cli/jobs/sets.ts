import type { ListedJobSet } from '../../features/jobs/job.js';
import { keyedSetOf } from '../../features/jobs/start/sets.js';
import type { AppBus } from '../../features/index.js';
import { escapeControls, ProtobunnyError } from '../../message/index.js';
import { describeSet, openIn } from '../../operations/jobs.js';
import type { SetRecord } from '../../store/jobs.js';
import { show } from '../../util/text.js';
import { confirmCancel } from '../prompt.js';
import { counted, print, printFacts, printJson, printTable } from '../terminal.js';
import { withJobStore, type JobFlags } from './select.js';

const COLUMNS = ['SET', 'TOTAL', 'SUCCEEDED', 'FAILED', 'CANCELLED', 'CREATED', 'ENDED'];

export function listSets(flags: JobFlags & { limit: number }): Promise<void> {
  const { limit } = flags;
  return withJobStore(flags, async (bus) => {
    const found = await bus.jobs.sets.list(limit + 1);
    const sets = found.slice(0, limit).map(setJson);
    const rows = sets.map(({ id, total, succeeded, failed, cancelled, createdAt, endedAt }) => [
      ...[id, total, succeeded, failed, cancelled],
      ...[createdAt.toJSON(), endedAt?.toJSON() ?? '-'],
    ]);
    if (flags.json) for (const set of sets) await printJson(set);
    else await (sets.length === 0 ? print('No sets.') : printTable(COLUMNS, rows));
    if (found.length > limit)
      console.error('There are older sets. Raise --limit, or name one to "protobunny jobs set".');
  });
}

export function showSet(id: string, flags: JobFlags): Promise<void> {
  return withJobStore(flags, async (bus) => {
    const record = await setNamed(bus, id);
    const set = setJson(record);
    if (flags.json) return printJson(set);
    const { queues, createdAt: created, endedAt: ended } = set;
    await printFacts({ id, jobs: describeSet(record), queues: queues.join(', '), created, ended });
  });
}

export function cancelSet(id: string, flags: JobFlags): Promise<void> {
  return withJobStore(flags, async (bus) => {
    const countOpen = async (): Promise<number> => openIn(await setNamed(bus, id));
    if (!flags.yes) await confirmCancel(`${counted(await countOpen(), 'job')} of the set ${show(id)}`);
    const count = await countOpen();
    if (!(await bus.jobs.sets.cancel(id))) throw new ProtobunnyError(`The set ${show(id)} has ended already.`);
    if (flags.json) await printJson({ set: id, cancelled: count });
    else await print(escapeControls(`Cancelled ${counted(count, 'job')} of the set ${show(id)}.`));
  });
}

async function setNamed(bus: AppBus, id: string): Promise<SetRecord> {
  const set = await bus.jobs.sets.get(id);
  if (set) return set;
  throw new ProtobunnyError(
    `There is no set ${show(id)}. It was never started, or ended longer ago than keepJobs. "protobunny jobs sets" prints the ids.`,
  );
}

function setJson(set: SetRecord): ListedJobSet & Pick<SetRecord, 'queues'> {
  const { queues, createdAt, endedAt } = set;
  const ended = endedAt === undefined ? undefined : new Date(endedAt);
  return { ...keyedSetOf(set), queues, createdAt: new Date(createdAt), endedAt: ended };
}
