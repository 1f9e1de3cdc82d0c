import { Command } from 'commander';
import type { DeadLetter } from '../bus/queues/dead-letter-reader.js';
import { escapeControls, ProtobunnyError } from '../message/index.js';
import { countReasons, findLetters, picksSome, purgeLetters, replayLetters } from '../operations/dead-letters.js';
import { MAX_DECODED_BYTES, surveyLetters } from '../operations/dead-letters.js';
import type { LetterFilter, LetterMatch, LetterSelection } from '../operations/dead-letters.js';
import type { AnyQueue } from '../operations/known-queues.js';
import { show } from '../util/text.js';
import { integerFrom, notEmpty, REVEAL_FLAG, YES_FLAG } from './flags.js';
import { letterJson, letterText } from './letter-output.js';
import { printOutcome, withProgress } from './long-work.js';
import { confirmPurge } from './prompt.js';
import { namesOf, QUEUE_ARGUMENT, QUEUE_HELP, queueSubcommand, withDeadLetters } from './select-queues.js';
import type { QueueFlags } from './select-queues.js';
import { BufferedOutput, counted, interruption, jsonLine, paint, print, printJson } from './terminal.js';

type Flags = QueueFlags & LetterFilter;

const IDS_ARGUMENT = ['[ids...]', 'ids that "dead list" prints (default: all)'] as const;
const SEARCH_FLAG = [
  '--search <text>',
  'only those that have this text in their message, reason, headers or ids',
  notEmpty,
] as const;

/** `protobunny dead`. */
export function deadCommand(): Command {
  const command = new Command('dead')
    .description('group, list, replay and purge dead letters')
    .addHelpText('after', QUEUE_HELP);
  const withFilters = (name: string): Command =>
    queueSubcommand(command, name)
      .option('--reason <text>', 'only those of one reason, as "dead reasons" or "dead list" prints it')
      .option(...SEARCH_FLAG)
      .option(...REVEAL_FLAG);
  queueSubcommand(command, 'reasons')
    .description('count dead letters by their reason, the most frequent first')
    .argument('[queue]', `${QUEUE_ARGUMENT} (default: all)`)
    .option(...SEARCH_FLAG)
    .option(...REVEAL_FLAG)
    .action(reasons);
  withFilters('list')
    .description('show dead letters, oldest first, with their reason and payload')
    .argument('[queue]', `${QUEUE_ARGUMENT} (default: all)`)
    .option('--limit <count>', 'the most to show of each queue', integerFrom(1), 100)
    .option('--offset <count>', 'how many to skip in each queue', integerFrom(0), 0)
    .option('-v, --verbose', 'also show the stack, the trace and correlation ids and the headers')
    .action(list);
  withFilters('replay')
    .description('queue dead letters again, for a fresh round of attempts')
    .argument('<queue>', QUEUE_ARGUMENT)
    .argument(...IDS_ARGUMENT)
    .action((name: string, ids: string[], flags: Flags) =>
      withDeadLetters(name, flags, (queues) => replayOrPurge('replayed', queues, selectionOf(ids, flags), flags)),
    );
  withFilters('purge')
    .description('remove dead letters')
    .argument('<queue>', QUEUE_ARGUMENT)
    .argument(...IDS_ARGUMENT)
    .option(...YES_FLAG)
    .action(purge);
  return command;
}

function reasons(name: string | undefined, flags: Flags): Promise<void> {
  return withDeadLetters(name, flags, async (queues) => {
    let shown = 0;
    for (const queue of queues) {
      const {
        reasons: counts,
        others,
        unsearched,
      } = await withProgress('found', (watch) => countReasons(queue, selectionOf([], flags), watch));
      if (counts.length > 0 && !flags.json) await print(paint('cyan', queue.name));
      for (const { reason, count, latest } of counts) {
        if (flags.json) await printJson({ queue: queue.name, reason, count, latest: new Date(latest) });
        else await print(`${String(count).padStart(6)}  ${reason}`);
      }
      shown += counts.length;
      if (others > 0) console.error(escapeControls(`${queue.name} has ${others} more, with rarer reasons.`));
      noteUnsearched(queue, unsearched);
    }
    if (shown === 0 && !flags.json) await print(noneText(flags));
  });
}

function noneText(filter: LetterFilter): string {
  if (!picksSome(filter)) return 'No dead letters.';
  const hint = filter.reason === undefined ? '' : ' --reason takes a whole reason, and --search a part of one.';
  return `No dead letter matches.${hint} "protobunny dead reasons" shows what there is.`;
}

function noteUnsearched({ name }: AnyQueue, count: number): void {
  const text = `${counted(count, 'message')} of over ${MAX_DECODED_BYTES / 1024} KiB`;
  if (count > 0) console.error(escapeControls(`The search left out ${text} in ${name}.`));
}

function selectionOf(ids: string[], { reason, search, reveal }: Flags): LetterSelection {
  return { ids: ids.length > 0 ? ids : undefined, reason, search, reveal };
}

function list(
  name: string | undefined,
  flags: Flags & { limit: number; offset: number; verbose?: boolean },
): Promise<void> {
  const { limit, offset, verbose = false } = flags;
  return withDeadLetters(name, flags, async (queues) => {
    let [shown, matched] = [0, 0];
    for (const queue of queues) {
      // On RabbitMQ, nobody else can count, replay or purge the letters until the read has ended.
      const output = new BufferedOutput();
      const show = (letter: DeadLetter<unknown>, matches: LetterMatch[]): Promise<void> => {
        shown++;
        const payload = queue.render(letter, flags.reveal);
        return output.add(
          flags.json
            ? jsonLine({ ...letterJson(queue.name, letter, payload), matches: flags.search && matches })
            : letterText(queue.name, letter, payload, matches, verbose),
        );
      };
      const { count: total, unsearched } = await withProgress('found', (watch) =>
        findLetters(queue, selectionOf([], flags), { limit, offset }, show, watch),
      ).finally(() => output.flush());
      matched += total;
      const more = total - offset - limit;
      if (more > 0) console.error(escapeControls(`${queue.name} has ${more} more. Pass --offset ${offset + limit}.`));
      noteUnsearched(queue, unsearched);
    }
    if (shown === 0 && !flags.json)
      await print(offset > 0 && matched > 0 ? `No dead letters past ${offset}.` : noneText(flags));
  });
}

function purge(name: string, ids: string[], flags: Flags): Promise<void> {
  return withDeadLetters(name, flags, async (queues) => {
    const selection = selectionOf(ids, flags);
    const marks = new Map<AnyQueue, string>();
    if (!flags.yes) {
      let total = 0;
      for (const queue of queues) {
        const { count, mark, unsearched } = await withProgress('found', (watch) =>
          surveyLetters(queue, selection, watch),
        );
        noteUnsearched(queue, unsearched);
        marks.set(queue, mark);
        total += count;
      }
      await confirmPurge(`${counted(total, 'dead letter')} from ${namesOf(queues)}${describeFilter(flags)}`);
    }
    await replayOrPurge('purged', queues, selection, flags, marks);
  });
}

function describeFilter({ reason, search }: LetterFilter): string {
  const parts = [reason !== undefined && `the reason ${show(reason)}`, search && `the text ${show(search)}`].filter(
    Boolean,
  );
  return parts.length > 0 ? `, with ${parts.join(' and ')}` : '';
}

async function replayOrPurge(
  done: 'replayed' | 'purged',
  queues: AnyQueue[],
  selection: LetterSelection,
  flags: Flags,
  marks?: Map<AnyQueue, string>,
): Promise<void> {
  const [act, verb] = done === 'purged' ? [purgeLetters, 'Purged'] : [replayLetters, 'Replayed'];
  const signal = interruption();
  let total = 0;
  for (const queue of queues) {
    const outcome = await withProgress(
      done,
      (watch) => act(queue, { ...selection, mark: marks?.get(queue) }, watch),
      signal,
    );
    const { count, isStopped } = outcome;
    const json = flags.json ? { queue: queue.name, [done]: count } : undefined;
    await printOutcome(outcome, json, `${verb} ${counted(count, 'dead letter')} of ${queue.name}`);
    if (isStopped) return;
    total += count;
  }
  const isFiltered = picksSome(flags);
  if (isFiltered && !selection.ids && total === 0) console.error(noneText(flags));
  const missing = new Set(selection.ids).size - total;
  if (missing > 0) {
    throw new ProtobunnyError(
      `${counted(missing, 'id')} matched no dead letter${isFiltered ? ' that passes the filter' : ''}. "protobunny dead list" prints the ids.`,
    );
  }
}
