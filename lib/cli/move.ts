import { escapeControls, ProtobunnyError } from '../message/index.js';
import { isJobQueue } from '../operations/jobs.js';
import { strayOf, type AnyQueue } from '../operations/known-queues.js';
import { rescueJobs } from '../operations/move/move-jobs.js';
import { moveQueue, planMove, type MovePlan } from '../operations/move/move-queue.js';
import { Tally } from '../operations/move/tally.js';
import { findStray } from '../operations/stray-queues.js';
import { withoutResultSuffix } from '../operations/typed-queues.js';
import { isResultTopic } from '../transport/topic-pattern.js';
import { findType } from './find-type.js';
import { confirmMove } from './prompt.js';
import { namedQueues, type QueueFlags } from './select-queues.js';
import { counted, INTERRUPTED, interruption, print, printJson } from './terminal.js';
import { inWorkspace, type Workspace } from './workspace.js';

/** `protobunny queue move`. */
export function move(name: string, typeName: string, flags: QueueFlags): Promise<void> {
  return inWorkspace(flags, async (workspace) => {
    const { bus } = workspace;
    await bus.connect();
    const groups = flags.group ?? [];
    const stray = groups.length === 0 ? await findStray(bus, name) : undefined;
    const [from, ...others] = stray ? [stray] : namedQueues(workspace, name, groups);
    if (others.length > 0) throw new ProtobunnyError('A move takes one queue. Name one group.');
    if (strayOf(from!)?.kind === 'dropped') throw new ProtobunnyError(strayOf(from!)!.advice);
    await moveBetween(workspace, from!, destinationOf(workspace, from!, typeName), flags);
  });
}

/** A group's messages go to the same group of a broadcast, unless the name has another. Results stay results. */
function destinationOf(workspace: Workspace, { queue: { topic, group } }: AnyQueue, name: string): AnyQueue {
  const [named = '', ownGroup] = name.split('@');
  const type = findType(workspace, withoutResultSuffix(named));
  const info = workspace.bus.topics.of(type);
  const holdsResults = isResultTopic(topic);
  const chosen = ownGroup ?? (holdsResults || !info.isTask ? group : undefined);
  return namedQueues(workspace, holdsResults ? info.resultTopic : info.topic, chosen === undefined ? [] : [chosen])[0]!;
}

async function moveBetween({ bus }: Workspace, from: AnyQueue, to: AnyQueue, flags: QueueFlags): Promise<void> {
  if (isJobQueue(from)) await rescueJobs(bus, from.name);
  const plan = await planMove(from, to);
  for (const remark of plan.remarks) console.error(escapeControls(remark));
  const route = `from ${from.name} to ${to.name}`;
  if (!flags.yes && plan.waiting + plan.delayed + plan.dead > 0) await confirmMove(`${describe(plan)} ${route}`);
  const tally = new Tally(interruption());
  try {
    await moveQueue(bus, { from, to, plan }, tally);
  } finally {
    const { moved, unreadable } = tally;
    if (flags.json) await printJson({ queue: from.name, to: to.name, ...moved, unreadable });
    else await print(escapeControls(`Moved ${describe(moved)} ${route}.`));
  }
  if (tally.isStopped) {
    process.exitCode = INTERRUPTED;
    return console.error('Stopped. The rest are still there; run it again.');
  }
  const stay = [
    tally.unreadable > 0 &&
      `It left ${counted(tally.unreadable, 'message')} that the new type cannot read: ${tally.firstFault}`,
    tally.inSets > 0 && `It left ${counted(tally.inSets, 'job')} of a set. Bring the type back to run those.`,
  ].filter(Boolean);
  if (stay.length > 0) throw new ProtobunnyError(stay.join(' '));
}

function describe({ waiting, delayed, dead }: Omit<MovePlan, 'remarks'>): string {
  return `${waiting} waiting${delayed > 0 ? `, ${delayed} delayed` : ''} and ${counted(dead, 'dead letter')}`;
}
