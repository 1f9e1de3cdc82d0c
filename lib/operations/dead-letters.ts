// What the CLI and the dashboard do with a queue's dead letters and waiting messages.
//
// A count comes with a `mark`. A replay or purge that is given this mark leaves alone all that arrived after the count,
// so it takes no more than the user has confirmed. A mark does not depend on the filter.
//
// Each function reads all letters, one batch at a time. `watch.onProgress` is called after each batch. When `watch.signal`
// aborts, a read rejects with its reason, and a replay or purge resolves to how far it got.
import type { LetterSelection, LetterVisit } from '../bus/queues/dead-letters.js';
import { MAX_DECODED_BYTES, picksSome, reasonOf } from '../bus/queues/letter-filter.js';
import type { DeadLetterSurvey, QueueProgressOptions } from '../bus/queues/protobunny-queue.js';
import type { Packet } from '../transport/connection.js';
import type { AnyQueue } from './known-queues.js';
import { FrequentReasons, ReasonCounts, type ReasonCount } from './reason-counts.js';

export type { LetterSelection } from '../bus/queues/dead-letters.js';
export { MAX_DECODED_BYTES, picksSome, traceIdOf } from '../bus/queues/letter-filter.js';
export type { LetterFilter, LetterMatch } from '../bus/queues/letter-filter.js';

/** `{ signal, onProgress }`. */
export type Watch = QueueProgressOptions;

interface LetterSurvey extends DeadLetterSurvey {
  /** How many letters had a message that was too large to search. Their other parts were searched. */
  readonly unsearched: number;
}

interface ReasonSurvey extends LetterSurvey {
  /** The most frequent first, with exact counts. At most 1,000, among them each that over a thousandth of the letters have. */
  readonly reasons: ReasonCount[];
  /** How many of the `count` letters have a reason that is not listed. */
  readonly others: number;
}

interface FoundLetters extends Omit<LetterSurvey, 'mark'> {
  /** `undefined` for an empty selection, as only the page is read then. */
  readonly mark: string | undefined;
}

/** How a replay or a purge ended. */
export interface Outcome {
  /** What this call replayed or purged. It is below the survey's count if another caller took some. */
  readonly count: number;
  /** Whether the signal ended it. The rest are as they were. */
  readonly isStopped: boolean;
}

/** Counts the selected letters. Without a filter, only RabbitMQ and jobs have to read them. */
export async function surveyLetters(
  queue: AnyQueue,
  selection: LetterSelection,
  watch: Watch,
  visit?: LetterVisit<unknown>,
): Promise<LetterSurvey> {
  let unsearched = 0;
  const onRead = ({ body }: Packet): void => void (selection.search && body.length > MAX_DECODED_BYTES && unsearched++);
  return { ...(await queue.letters.survey(selection, watch, visit, onRead)), unsearched };
}

/** Groups the selected letters by reason, and shows `visit` each once. It reads them twice if they have more than 1,000 reasons. */
export async function countReasons(
  queue: AnyQueue,
  selection: LetterSelection,
  watch: Watch,
  visit?: LetterVisit<unknown>,
): Promise<ReasonSurvey> {
  const frequent = new FrequentReasons();
  let counts = new ReasonCounts();
  let found = await surveyLetters(queue, selection, watch, (letter, matches) => {
    const reason = reasonOf(letter);
    counts.add(reason, letter.failedAt.getTime());
    frequent.add(reason);
    return visit?.(letter, matches);
  });
  if (counts.others > 0) {
    counts = new ReasonCounts(frequent.reasons);
    found = await surveyLetters(queue, { ...selection, mark: found.mark }, watch, (letter) =>
      counts.add(reasonOf(letter), letter.failedAt.getTime()),
    );
  }
  return { ...found, reasons: counts.list(), others: counts.others };
}

/** Shows `visit` a page of the selected letters, oldest first, each with where the search matched. `count` is of all pages. */
export async function findLetters(
  queue: AnyQueue,
  selection: LetterSelection,
  { offset, limit }: { offset: number; limit: number },
  visit: LetterVisit<unknown>,
  watch: Watch,
): Promise<FoundLetters> {
  if (!picksSome(selection) && selection.mark === undefined) {
    const count = await queue.getDeadLetterCount();
    await queue.scanDeadLetters({ offset, limit }, (letter) => visit(letter, []));
    return { count, mark: undefined, unsearched: 0 };
  }
  let seen = 0;
  return surveyLetters(queue, selection, watch, (letter, matches) =>
    ++seen > offset && seen <= offset + limit ? visit(letter, matches) : undefined,
  );
}

/** Queues the selected letters again, each once however many callers try. An empty selection means all. */
export function replayLetters(queue: AnyQueue, selection: LetterSelection, watch: Watch): Promise<Outcome> {
  return untilStopped(watch, (options) => queue.letters.take('replay', selection, options));
}

/** Removes the selected letters. An empty selection means all. */
export function purgeLetters(queue: AnyQueue, selection: LetterSelection, watch: Watch): Promise<Outcome> {
  return untilStopped(watch, (options) => queue.letters.take('purge', selection, options));
}

/** Removes the waiting messages of a mark, or without one all. Jobs are cancelled. */
export function purgeWaiting(queue: AnyQueue, mark: string | undefined, watch: Watch): Promise<Outcome> {
  return untilStopped(watch, (options) => queue.purge({ ...options, mark }));
}

async function untilStopped({ signal, onProgress }: Watch, act: (watch: Watch) => Promise<number>): Promise<Outcome> {
  let count = 0;
  const noted: Watch['onProgress'] = (progress) => {
    count = progress.count;
    onProgress?.(progress);
  };
  try {
    return { count: await act({ signal, onProgress: noted }), isStopped: false };
  } catch (error) {
    if (signal?.aborted && error === signal.reason) return { count, isStopped: true };
    throw error;
  }
}
