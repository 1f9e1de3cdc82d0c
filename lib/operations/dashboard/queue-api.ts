// What the page asks of one queue.
import type { DeadLetter } from '../../bus/queues/dead-letter-reader.js';
import { reasonOf } from '../../bus/queues/letter-filter.js';
import { countReasons, purgeLetters, purgeWaiting, replayLetters, surveyLetters } from '../dead-letters.js';
import { traceIdOf, type LetterMatch, type LetterSelection, type Watch } from '../dead-letters.js';
import { isJobQueue } from '../jobs.js';
import type { AnyQueue } from '../known-queues.js';
import { PAGE_SIZE, preview, previewText } from './preview.js';
import type { Counted, Letter, LetterPage } from './protocol.js';
import { oneStep, required, storeLink, wholeNumber, type Change, type Request } from './query.js';

const MAX_REASONS = 50;

/** One pass gives the reasons, the page, the count and the mark, so that they agree. */
export async function letterPage(request: Request, { signal, onProgress }: Watch): Promise<LetterPage> {
  const { reason, search } = selectionIn(request.query);
  const [offset, queue] = [wholeNumber(request.query, 'offset') ?? 0, await request.queue()];
  const letters: Letter[] = [];
  let [total, read] = [0, 0];
  const watch: Watch = {
    signal,
    onProgress(progress) {
      read = progress.read;
      onProgress?.(progress);
    },
  };
  const found = await countReasons(queue, { search }, watch, (letter, matches) => {
    if (reason !== undefined && letter.reason !== reason && reasonOf(letter) !== reason) return;
    if (++total > offset && letters.length < PAGE_SIZE) letters.push(previewOf(queue, letter, matches));
  });
  const reasons = found.reasons.slice(0, MAX_REASONS);
  const others = reasons.reduce((rest, { count }) => rest - count, found.count);
  return { total, mark: found.mark, read, unsearched: found.unsearched, pageSize: PAGE_SIZE, letters, reasons, others };
}

export async function countLetters({ query, queue }: Request, watch: Watch): Promise<Counted> {
  const { count, mark } = await surveyLetters(await queue(), selectionIn(query), watch);
  return { total: count, mark };
}

export async function countWaiting({ queue }: Request): Promise<Counted> {
  const { count, mark } = await (await queue()).surveyMessages();
  return { total: count, mark };
}

export function planForLetters(action: 'replay' | 'purge') {
  return (request: Request): Promise<Change> => {
    const selection = { ...selectionIn(request.query), mark: required(request.query, 'mark') };
    return changeOf(request, (queue, watch) =>
      (action === 'replay' ? replayLetters : purgeLetters)(queue, selection, watch),
    );
  };
}

/** A purge without a mark takes all, so the request must ask for that with `unmarked`. */
export function planPurge(request: Request): Promise<Change> {
  const mark = request.query.has('unmarked') ? undefined : required(request.query, 'mark');
  return changeOf(request, (queue, watch) => purgeWaiting(queue, mark, watch));
}

export function planSwitch(action: 'pause' | 'resume') {
  return async (request: Request): Promise<Change> => {
    const queue = await request.queue();
    return { link: storeLink(request.bus), work: oneStep(() => queue[action]()) };
  };
}

async function changeOf(
  request: Request,
  work: (queue: AnyQueue, watch: Watch) => ReturnType<Change['work']>,
): Promise<Change> {
  const queue = await request.queue();
  return { link: isJobQueue(queue) ? storeLink(request.bus) : request.bus.link, work: (watch) => work(queue, watch) };
}

function previewOf(queue: AnyQueue, letter: DeadLetter<unknown>, matches: LetterMatch[]): Letter {
  return {
    id: letter.id,
    reason: previewText(letter.reason),
    attempts: letter.attempts,
    failedAt: letter.failedAt.getTime(),
    text: preview(letter.body, () => queue.render(letter).text()),
    stack: letter.stack
      ?.split('\n')
      .map((line) => previewText(line))
      .join('\n'),
    traceId: traceIdOf(letter),
    correlationId: letter.correlationId && previewText(letter.correlationId),
    headers: Object.entries(letter.headers).map((pair) => pair.map((text) => previewText(text))),
    matches,
  };
}

function selectionIn(query: URLSearchParams): LetterSelection {
  const [reason, search, mark] = ['reason', 'search', 'mark'].map((name) => query.get(name) ?? undefined);
  return { ids: query.has('id') ? query.getAll('id') : undefined, reason, search, mark };
}
