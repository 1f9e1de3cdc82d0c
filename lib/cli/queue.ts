import { Command } from 'commander';
import type { AppBus } from '../features/index.js';
import { byUrgency } from '../bus/queues/queue-stats.js';
import { escapeControls } from '../message/index.js';
import { describeBlockedDelays, unblockDelays } from '../operations/blocked-delays.js';
import { purgeWaiting, type Outcome, type Watch } from '../operations/dead-letters.js';
import { isJobQueue } from '../operations/jobs.js';
import { delayedInAll, strayOf } from '../operations/known-queues.js';
import { describeBacklog } from '../operations/outbox-backlog.js';
import { YES_FLAG } from './flags.js';
import { printOutcome, withProgress } from './long-work.js';
import { move } from './move.js';
import { confirmCancel, confirmPurge } from './prompt.js';
import { namedQueues, namesOf, QUEUE_ARGUMENT, QUEUE_HELP, queueSubcommand, withQueues } from './select-queues.js';
import type { QueueFlags } from './select-queues.js';
import { counted, interruption, print, printJson, printTable } from './terminal.js';
import { inWorkspace, OUTBOX_FLAG } from './workspace.js';

const COLUMNS = ['QUEUE', 'WAITING', 'WORKERS', 'DEAD', 'DELAYED', 'RUNNING', 'PAUSED'];
const SWITCHES = { pause: 'keep all workers from starting its messages', resume: 'end a pause' };

/** `protobunny queue`. */
export function queueCommand(): Command {
  const command = new Command('queue')
    .description('list, count, purge, move, pause and resume queues')
    .addHelpText('after', QUEUE_HELP);
  queueSubcommand(command, 'list')
    .description('show the counts of each queue, those that need a look first')
    .option(...OUTBOX_FLAG)
    .action(list);
  queueSubcommand(command, 'count')
    .description('print how many messages wait for a worker')
    .argument('<queue>', QUEUE_ARGUMENT)
    .action(count);
  queueSubcommand(command, 'purge')
    .description('remove the messages that wait for a worker, or cancel such jobs')
    .argument('<queue>', QUEUE_ARGUMENT)
    .option(...YES_FLAG)
    .action(purge);
  queueSubcommand(command, 'move')
    .description("move a queue's messages and dead letters to another type, as after a rename")
    .argument('<queue>', QUEUE_ARGUMENT)
    .argument('<type>', 'the message type to read them as, with @<group> for another group')
    .option(...YES_FLAG)
    .action(move);
  queueSubcommand(command, 'unblock')
    .description("pass on the overdue messages of RabbitMQ's blocked delay queues")
    .action(unblock);
  for (const [verb, description] of Object.entries(SWITCHES)) {
    queueSubcommand(command, verb)
      .description(description)
      .argument('<queue>', QUEUE_ARGUMENT)
      .action((name: string, flags: QueueFlags) => setPaused(name, flags, verb === 'pause'));
  }
  return command;
}

function list(flags: QueueFlags): Promise<void> {
  return withQueues(undefined, flags, async (queues, { bus }) => {
    const all = await Promise.all(queues.map(async (queue) => ({ queue: queue.name, ...(await queue.getStats()) })));
    const rows = all.sort(byUrgency).map(({ queue, waiting, consumers, dead, delayed, running, paused }) => ({
      queue,
      waiting,
      workers: consumers,
      dead,
      delayed,
      running,
      paused,
    }));
    const cell = (value: unknown): string =>
      typeof value === 'boolean' ? (value ? 'yes' : 'no') : `${(value as number | undefined) ?? '-'}`;
    const strays = new Map(queues.map((queue) => [queue.name, strayOf(queue)]));
    if (flags.json) for (const row of rows) await printJson({ ...row, stray: strays.get(row.queue)?.kind });
    else if (rows.length === 0) await print('No task types, and no group in use. Name groups with --group.');
    else
      await printTable(
        COLUMNS,
        rows.map((row) => Object.values(row).map(cell)),
      );
    for (const [name, stray] of strays) if (stray) console.error(escapeControls(`${name}: ${stray.advice}`));
    await reportBacklogs(bus);
  });
}

/** On standard error, so that a script that reads the table finds only queues. */
async function reportBacklogs(bus: AppBus): Promise<void> {
  const delayed = await delayedInAll(bus);
  if (delayed) console.error(`Delayed in all queues together: ${delayed}.`);
  if (delayed) for (const text of await describeBlockedDelays(bus)) console.error(text);
  const outbox = bus.outbox.forwarder?.stats;
  if (outbox) console.error(`Outbox: ${describeBacklog(outbox)}`);
}

function count(name: string, flags: QueueFlags): Promise<void> {
  return withQueues(name, flags, async (queues) => {
    const counts = await Promise.all(queues.map((queue) => queue.getMessageCount()));
    if (!flags.json) return print(String(counts.reduce((sum, each) => sum + each, 0)));
    for (const [index, { name }] of queues.entries()) await printJson({ queue: name, waiting: counts[index] });
  });
}

function purge(name: string, flags: QueueFlags): Promise<void> {
  return withQueues(name, flags, async (queues) => {
    const areJobs = queues.every(isJobQueue);
    const surveys = flags.yes ? [] : await Promise.all(queues.map((queue) => queue.surveyMessages()));
    if (!flags.yes) {
      const waiting = surveys.reduce((sum, { count }) => sum + count, 0);
      // There is no mark while RabbitMQ's queue has a worker, nor while tasks wait for a rate limit.
      const more = surveys.every(({ mark }) => mark) ? '' : ', and all that arrive until you answer';
      if (areJobs) await confirmCancel(`${counted(waiting, 'waiting job')} of ${namesOf(queues)}`);
      else await confirmPurge(`${counted(waiting, 'message')} from ${namesOf(queues)}${more}`);
    }
    const signal = interruption();
    for (const [index, queue] of queues.entries()) {
      const work = (watch: Watch): Promise<Outcome> => purgeWaiting(queue, surveys[index]?.mark, watch);
      const outcome = await withProgress(areJobs ? 'cancelled' : 'purged', work, signal);
      const { count: purged, isStopped } = outcome;
      const text = areJobs ? `Cancelled ${counted(purged, 'job')} of` : `Purged ${counted(purged, 'message')} from`;
      await printOutcome(outcome, flags.json ? { queue: queue.name, purged } : undefined, `${text} ${queue.name}`);
      if (isStopped) return;
    }
  });
}

function unblock(flags: QueueFlags): Promise<void> {
  return withQueues(undefined, flags, async (queues, { bus }) => {
    const mended = await unblockDelays(bus, queues);
    for (const { name, count: passed } of mended) {
      if (flags.json) await printJson({ queue: name, passed });
      else await print(`Passed on ${counted(passed, 'overdue message')} of ${name}.`);
    }
    if (mended.length === 0 && !flags.json) await print('No delay queue is blocked.');
  });
}

function setPaused(name: string, flags: QueueFlags, paused: boolean): Promise<void> {
  return inWorkspace(flags, async (workspace) => {
    for (const queue of namedQueues(workspace, name, flags.group ?? [])) {
      await (paused ? queue.pause() : queue.resume());
      if (flags.json) await printJson({ queue: queue.name, paused });
      else await print(escapeControls(`${paused ? 'Paused' : 'Resumed'} ${queue.name}.`));
    }
  });
}
