import { Command } from 'commander';
import type { DeadLetter } from '../bus/dead-letter-reader.js';
import type { ProtobunnyQueue } from '../bus/queue-handle.js';
import { describeBytes, describeMessage, describeResult, escapeControls, isResult } from '../message/index.js';
import { ProtobunnyError, typesIn, type Message, type MessageType, type Result } from '../message/index.js';
import { integerFrom } from './flags.js';
import { bytesJson, payloadJson } from './payload-json.js';
import { namesOf, QUEUE_ARGUMENT, QUEUE_HELP, queueSubcommand, sumOver, withQueues } from './select-queues.js';
import type { QueueFlags } from './select-queues.js';
import { confirmPurge, counted, paint, print, printJson } from './terminal.js';

type Letter = DeadLetter<Message | Result>;

const IDS_ARGUMENT = ['[ids...]', 'ids that "dead list" prints (default: all)'] as const;

/** `protobunny dead`. */
export function deadCommand(): Command {
  const command = new Command('dead')
    .description('list, replay and purge dead letters')
    .addHelpText('after', QUEUE_HELP);
  queueSubcommand(command, 'list')
    .description('show dead letters, oldest first, with their reason and payload')
    .argument('[queue]', `${QUEUE_ARGUMENT} (default: all)`)
    .option('--limit <count>', 'the most to show of each queue', integerFrom(1), 100)
    .option('--offset <count>', 'how many to skip in each queue', integerFrom(0), 0)
    .action(list);
  queueSubcommand(command, 'replay')
    .description('queue dead letters again, for a fresh round of attempts')
    .argument('<queue>', QUEUE_ARGUMENT)
    .argument(...IDS_ARGUMENT)
    .action((name: string, ids: string[], flags: QueueFlags) =>
      withQueues(name, flags, (queues) => settle('replayed', queues, ids, flags)),
    );
  queueSubcommand(command, 'purge')
    .description('remove dead letters')
    .argument('<queue>', QUEUE_ARGUMENT)
    .argument(...IDS_ARGUMENT)
    .option('-y, --yes', 'do not ask first')
    .action(purge);
  return command;
}

function list(name: string | undefined, flags: QueueFlags & { limit: number; offset: number }): Promise<void> {
  const { limit, offset } = flags;
  return withQueues(name, flags, async (queues, { messages }) => {
    const types = typesIn(messages);
    let shown = 0;
    for (const queue of queues) {
      const letters = (await queue.getDeadLetters({ limit, offset })) as Letter[];
      for (const letter of letters) {
        await (flags.json ? printJson(letterJson(queue.name, letter, types)) : print(letterText(queue.name, letter)));
      }
      shown += letters.length;
      const more = letters.length < limit ? 0 : (await queue.getDeadLetterCount()) - offset - limit;
      if (more > 0) console.error(escapeControls(`${queue.name} has ${more} more. Pass --offset ${offset + limit}.`));
    }
    if (shown === 0 && !flags.json) await print(offset > 0 ? `No dead letters past ${offset}.` : 'No dead letters.');
  });
}

function letterJson(queue: string, letter: Letter, types: MessageType[]): object {
  const { id, failedAt, attempts, reason, stack, correlationId, headers, message, body } = letter;
  const payload = message ? payloadJson(message, types) : bytesJson(body);
  return { queue, id, failedAt, attempts, reason, stack, correlationId, headers, ...payload };
}

function letterText(queue: string, { id, failedAt, attempts, reason, message, body }: Letter): string {
  const payload = message && (isResult(message) ? describeResult(message) : describeMessage(message));
  const when = `${failedAt.toJSON()}, ${counted(attempts, 'attempt')}`;
  return [
    `${paint('cyan', queue)} ${paint('bold', id)} ${paint('dim', when)}`,
    `  ${paint('red', reason)}`,
    `  ${payload ?? describeBytes(body)}`,
  ].join('\n');
}

function purge(name: string, ids: string[], flags: QueueFlags): Promise<void> {
  return withQueues(name, flags, async (queues) => {
    if (!flags.yes) {
      const count = new Set(ids).size || (await sumOver(queues, (queue) => queue.getDeadLetterCount()));
      await confirmPurge(`${counted(count, 'dead letter')} from ${namesOf(queues)}`);
    }
    await settle('purged', queues, ids, flags);
  });
}

async function settle(
  outcome: 'replayed' | 'purged',
  queues: ProtobunnyQueue<unknown>[],
  ids: string[],
  { json }: QueueFlags,
): Promise<void> {
  const picked = ids.length > 0 ? ids : undefined;
  let missing = new Set(ids).size;
  for (const queue of queues) {
    const count = await (outcome === 'purged' ? queue.purgeDeadLetters(picked) : queue.replayDeadLetters(picked));
    missing -= count;
    const text = `${outcome === 'purged' ? 'Purged' : 'Replayed'} ${counted(count, 'dead letter')} of ${queue.name}.`;
    await (json ? printJson({ queue: queue.name, [outcome]: count }) : print(escapeControls(text)));
  }
  if (missing > 0) {
    throw new ProtobunnyError(
      `${counted(missing, 'id')} matched no dead letter. "protobunny dead list" prints the ids.`,
    );
  }
}
