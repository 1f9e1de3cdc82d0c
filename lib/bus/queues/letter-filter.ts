import { escapeControls } from '../../message/index.js';
import { clip } from '../../util/text.js';
import type { DeadLetter } from './dead-letter-reader.js';
import type { DeadLetterFilter } from './protobunny-queue.js';
import type { QueueSource } from './queue-source.js';

/** A larger body is neither searched nor shown on the dashboard. */
export const MAX_DECODED_BYTES = 256 * 1024;

/** UUIDs and long hex strings. */
const RANDOM_ID = /\b[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}\b|\b(?=[a-f]*\d)[\da-f]{8,}\b/gi;
/** Random ids and long numbers. A short number, such as an HTTP status, is often the reason itself. */
const ANY_ID = new RegExp(`${RANDOM_ID.source}|\\d{4,}`, 'gi');
/** A shorter text is found in a random id only by chance. */
const MIN_ID_SEARCH = 8;
const TRACEPARENT = /^[\da-f]{2}-([\da-f]{32})-/;
/** Telemetry writes these. */
const TRACE_HEADERS = new Set(['traceparent', 'tracestate']);
/** How many characters a match shows on each side. */
const CONTEXT = 40;

type Letter = DeadLetter<unknown>;

export interface LetterFilter extends DeadLetterFilter {
  /** Without it a search sees no secret, so that it cannot be used to guess one. */
  readonly reveal?: boolean | undefined;
}

/** The first place where a search was found in one part of a letter. Its texts have no control characters. */
export interface LetterMatch {
  readonly part: 'message' | 'reason' | 'header' | 'id' | 'correlationId' | 'traceId';
  readonly before: string;
  readonly text: string;
  readonly after: string;
}

/** The reason without the ids in it, so that the letters of one fault share it. */
export function reasonOf({ reason }: Letter): string {
  return escapeControls(clip(reason.replace(ANY_ID, '…'), 300));
}

export function traceIdOf({ headers }: Letter): string | undefined {
  return TRACEPARENT.exec(headers.traceparent ?? '')?.[1];
}

/** Whether a filter leaves any letter out. */
export function picksSome({ ids, reason, search }: LetterFilter): boolean {
  return ids !== undefined || reason !== undefined || Boolean(search);
}

/** Returns a test that answers `undefined` for a letter that the filter leaves out, and else where its search matched. */
export function matcherOf(
  { render }: QueueSource<unknown>,
  { ids, reason, search, reveal }: LetterFilter,
): (letter: Letter) => LetterMatch[] | undefined {
  const picked = ids && new Set(ids);
  const pattern = search ? patternOf(search) : undefined;
  const inIds = (text: string | undefined): string | undefined =>
    search!.length >= MIN_ID_SEARCH ? text : text?.replace(RANDOM_ID, '…');

  return (letter) => {
    if (picked?.has(letter.id) === false) return undefined;
    if (reason !== undefined && letter.reason !== reason && reasonOf(letter) !== reason) return undefined;
    if (!pattern) return [];
    const find = (part: LetterMatch['part'], text?: string): LetterMatch | undefined => matchIn(part, text, pattern);
    const headers = Object.entries(letter.headers).filter(([name]) => !TRACE_HEADERS.has(name));
    const matches = [
      letter.body.length > MAX_DECODED_BYTES ? undefined : find('message', render(letter.body, reveal).text()),
      find('reason', letter.reason) ?? find('reason', reasonOf(letter)),
      ...headers.map(([name, value]) => find('header', `${name}: ${value}`)),
      find('id', inIds(letter.id)),
      find('correlationId', inIds(letter.correlationId)),
      find('traceId', inIds(traceIdOf(letter))),
    ].filter((match) => match !== undefined);
    return matches.length > 0 ? matches : undefined;
  };
}

/** The text in any case, as it is or as a message shows it, where quotes and line breaks are escaped. */
function patternOf(search: string): RegExp {
  const text = search.normalize();
  const forms = new Set([text, escapeControls(JSON.stringify(text).slice(1, -1))]);
  return new RegExp([...forms].map((form) => form.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')).join('|'), 'iu');
}

function matchIn(part: LetterMatch['part'], source: string | undefined, pattern: RegExp): LetterMatch | undefined {
  const whole = source?.normalize() ?? '';
  const found = pattern.exec(whole);
  if (!found) return undefined;
  const [start, end] = [found.index, found.index + found[0].length];
  const shown = (from: number, to: number): string => escapeControls(whole.slice(Math.max(from, 0), to).toWellFormed());
  return {
    part,
    before: (start > CONTEXT ? '…' : '') + shown(start - CONTEXT, start),
    text: shown(start, end),
    after: shown(end, end + CONTEXT) + (end + CONTEXT < whole.length ? '…' : ''),
  };
}
