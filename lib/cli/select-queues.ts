import type { Command } from 'commander';
import { isJobQueue } from '../operations/jobs.js';
import { knownQueues, type AnyQueue } from '../operations/known-queues.js';
import { canBeStray, findStray } from '../operations/stray-queues.js';
import { withoutResultSuffix } from '../operations/typed-queues.js';
import { isResultTopic } from '../transport/topic-pattern.js';
import { findType } from './find-type.js';
import { append, JSON_FLAG } from './flags.js';
import { requireJobStore, warnIfJobsAreLeftOut } from './job-store.js';
import { inWorkspace, withWorkspaceFlags, type Workspace, type WorkspaceFlags } from './workspace.js';

export const QUEUE_ARGUMENT = 'a message type, or a name that "queue list" prints';
export const QUEUE_HELP = `
Task and job queues come from the .proto files. Groups, and queues whose type is gone, come from
the broker. RabbitMQ cannot list them, so there they come from the store, from protobunny.lock,
or from --group. MQTT shows only jobs and dead letters.`;

export interface QueueFlags extends WorkspaceFlags {
  group?: string[];
  json?: boolean;
  yes?: boolean;
}

export function queueSubcommand(parent: Command, name: string): Command {
  return withWorkspaceFlags(parent.command(name))
    .option('-g, --group <name>', 'a group of broadcast handlers; repeatable', append)
    .option(...JSON_FLAG)
    .addHelpText('after', QUEUE_HELP);
}

/** Works on the queues that a name stands for, or with no name on all known ones. */
export function withQueues(
  name: string | undefined,
  flags: QueueFlags,
  work: (queues: AnyQueue[], workspace: Workspace) => Promise<void>,
  needsInspection = true,
): Promise<void> {
  return inWorkspace(flags, async (workspace) => {
    const { bus } = workspace;
    const groups = [...new Set(flags.group)];
    const named = name === undefined ? undefined : await namedOrStray(workspace, name, groups);
    // Jobs are counted by their store, whatever the broker can tell.
    const hasJobs = named?.every(isJobQueue) ?? (bus.store.holdsJobs && bus.topics.known.some(({ isJob }) => isJob));
    if (needsInspection && !hasJobs) bus.link.require('inspection', 'count, list or purge what a queue holds');
    await bus.connect();
    if (!named) warnIfJobsAreLeftOut(bus);
    await work(named ?? (await knownQueues(bus, groups)), workspace);
  });
}

/** A queue that has no type must be given by its whole name, and is looked up on the broker. */
async function namedOrStray(workspace: Workspace, name: string, groups: string[]): Promise<AnyQueue[]> {
  const { bus } = workspace;
  try {
    return namedQueues(workspace, name, groups);
  } catch (error) {
    const names = groups.length > 0 ? groups.map((group) => `${name}@${group}`) : [name];
    if (!names.every((each) => canBeStray(bus, each))) throw error;
    await bus.connect();
    const strays = (await Promise.all(names.map((each) => findStray(bus, each)))).filter((queue) => !!queue);
    if (strays.length === 0) throw error;
    return strays;
  }
}

/** Every built-in broker can show its dead letters. */
export const withDeadLetters: typeof withQueues = (name, flags, work) => withQueues(name, flags, work, false);

export function namesOf(queues: readonly AnyQueue[]): string {
  return queues.map(({ name }) => name).join(', ');
}

export function namedQueues(workspace: Workspace, name: string, flagged: string[]): AnyQueue[] {
  const { bus } = workspace;
  const [topic = '', ...rest] = name.split('@');
  const groups = [...new Set(rest.length > 0 ? [rest.join('@'), ...flagged] : flagged)];
  if (groups.length === 0) {
    const type = findType(workspace, topic);
    if (bus.topics.of(type).isJob) requireJobStore(bus, type);
    return [bus.queue(type, undefined)];
  }
  const holdsResults = isResultTopic(topic);
  const type = findType(workspace, withoutResultSuffix(topic));
  return groups.map((group) => (holdsResults ? bus.resultQueue(type, group) : bus.queue(type, group)));
}
