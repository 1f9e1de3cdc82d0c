import { escapeControls, ProtobunnyError } from '../../message/index.js';
import { replayLetters } from '../../operations/dead-letters.js';
import { requireKey } from '../../bus/common/job-keys.js';
import type { AnyJobQueue } from '../../operations/jobs.js';
import { show } from '../../util/text.js';
import { printOutcome, withProgress } from '../long-work.js';
import { confirmCancel } from '../prompt.js';
import { counted, interruption, print, printJson } from '../terminal.js';
import { withJobQueue, type JobFlags } from './select.js';
import { cancelSet } from './sets.js';

interface CancelFlags extends JobFlags {
  key?: string;
  set?: string;
}

export function cancel(name: string | undefined, ids: string[], flags: CancelFlags): Promise<void> {
  const { key, set } = flags;
  const selections = [ids[0], key, set].filter((each) => each !== undefined);
  if (selections.length !== 1 || (name === undefined) === (set === undefined)) {
    throw new ProtobunnyError(
      'Name a type with ids, a type with --key, or --set alone. "protobunny queue purge" cancels all jobs that wait.',
    );
  }
  if (set !== undefined) return cancelSet(set, flags);
  return withJobQueue(name!, flags, (queue) =>
    key === undefined ? cancelEach(queue, [...new Set(ids)], flags) : cancelKey(queue, key, flags),
  );
}

export function replay(name: string, ids: string[], flags: JobFlags): Promise<void> {
  return withJobQueue(name, flags, async (queue) => {
    const picked = [...new Set(ids)];
    const selection = { ids: picked.length > 0 ? picked : undefined };
    const outcome = await withProgress('replayed', (watch) => replayLetters(queue, selection, watch), interruption());
    const { count, isStopped } = outcome;
    const json = flags.json ? { queue: queue.name, replayed: count } : undefined;
    await printOutcome(outcome, json, `Replayed ${counted(count, 'job')} of ${queue.name}`);
    if (!isStopped) checkAllMatched(picked.length - count, 'failed job');
  });
}

async function cancelEach(queue: AnyJobQueue, ids: string[], flags: JobFlags): Promise<void> {
  if (!flags.yes) await confirmCancel(`${counted(ids.length, 'job')} of ${queue.name}`);
  let count = 0;
  for (const id of ids) if (await queue.cancelJob(id)) count++;
  await reportCancelled(queue, count, flags);
  checkAllMatched(ids.length - count, 'job that has yet to end');
}

async function cancelKey(queue: AnyJobQueue, key: string, flags: JobFlags): Promise<void> {
  requireKey(queue.type);
  if (!flags.yes) await confirmCancel(`every open job of ${queue.name} with the key ${show(key)}`);
  await reportCancelled(queue, await queue.cancelJobs({ key }), flags);
}

function reportCancelled({ name }: AnyJobQueue, count: number, flags: JobFlags): Promise<void> {
  if (flags.json) return printJson({ queue: name, cancelled: count });
  return print(escapeControls(`Cancelled ${counted(count, 'job')} of ${name}.`));
}

function checkAllMatched(missing: number, what: string): void {
  if (missing <= 0) return;
  throw new ProtobunnyError(`${counted(missing, 'id')} matched no ${what}. "protobunny jobs list" prints the ids.`);
}
