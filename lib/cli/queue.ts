import { Command } from 'commander';
import { escapeControls } from '../message/index.js';
import { namesOf, QUEUE_ARGUMENT, QUEUE_HELP, queueSubcommand, sumOver, withQueues } from './select-queues.js';
import type { QueueFlags } from './select-queues.js';
import { confirmPurge, counted, print, printJson, printTable } from './terminal.js';

/** `protobunny queue`. */
export function queueCommand(): Command {
  const command = new Command('queue').description('list, count and purge queues').addHelpText('after', QUEUE_HELP);
  queueSubcommand(command, 'list')
    .description('show the waiting messages, workers and dead letters of each queue')
    .action(list);
  queueSubcommand(command, 'count')
    .description('print how many messages wait for a worker')
    .argument('<queue>', QUEUE_ARGUMENT)
    .action(count);
  queueSubcommand(command, 'purge')
    .description('remove the messages that wait for a worker')
    .argument('<queue>', QUEUE_ARGUMENT)
    .option('-y, --yes', 'do not ask first')
    .action(purge);
  return command;
}

function list(flags: QueueFlags): Promise<void> {
  return withQueues(undefined, flags, async (queues) => {
    const rows = await Promise.all(
      queues.map(async (queue) => ({
        queue: queue.name,
        waiting: await queue.getMessageCount(),
        workers: await queue.getConsumerCount(),
        dead: await queue.getDeadLetterCount(),
      })),
    );
    if (flags.json) for (const row of rows) await printJson(row);
    else if (rows.length === 0) await print('No task types, and no group in use. Name groups with --group.');
    else await printTable(['QUEUE', 'WAITING', 'WORKERS', 'DEAD'], rows.map(Object.values<string | number>));
  });
}

function count(name: string, flags: QueueFlags): Promise<void> {
  return withQueues(name, flags, async (queues) => {
    if (!flags.json) return print(String(await sumOver(queues, (queue) => queue.getMessageCount())));
    for (const queue of queues) await printJson({ queue: queue.name, waiting: await queue.getMessageCount() });
  });
}

function purge(name: string, flags: QueueFlags): Promise<void> {
  return withQueues(name, flags, async (queues) => {
    if (!flags.yes) {
      const waiting = await sumOver(queues, (queue) => queue.getMessageCount());
      await confirmPurge(`${counted(waiting, 'message')} from ${namesOf(queues)}`);
    }
    for (const queue of queues) {
      const purged = await queue.purge();
      if (flags.json) await printJson({ queue: queue.name, purged });
      else await print(escapeControls(`Purged ${counted(purged, 'message')} from ${queue.name}.`));
    }
  });
}
