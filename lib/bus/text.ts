import { inspect } from 'node:util';

/** The text of anything that can be thrown, with no stack trace. Never throws. */
export function errorText(error: unknown): string {
  return readSafely(() => textOf(error), 'a value that cannot be read');
}

function textOf(error: unknown): string {
  if (typeof error !== 'object' || error === null) return String(error);
  const { message, errors, name } = error as { message?: unknown; errors?: unknown; name?: unknown };
  if (typeof message === 'string' && message !== '') return message;
  // Connecting to a host with several addresses fails with an AggregateError that has no message.
  if (Array.isArray(errors) && errors.length > 0) return errors.map(textOf).join('; ');
  return typeof name === 'string' ? name : show(error);
}

/** For looking into a thrown value, whose getters or proxy traps may throw in turn. */
export function readSafely<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}

/** Well-formed text of about `maxBytes`, with `…` added where it was cut. */
export function clipBytes(text: string, maxBytes: number): string {
  const bytes = Buffer.from(text.slice(0, maxBytes + 1));
  return bytes.length <= maxBytes ? bytes.toString() : `${bytes.toString('utf8', 0, maxBytes)}…`;
}

/** Well-formed text of about `length` characters, with `…` added where it was cut. */
export function clip(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/** A short rendering of a value that the caller got wrong. A broker's URL in the wrong place loses its login. */
export function show(value: unknown): string {
  const safe = typeof value === 'string' ? value.replace(/^(\s*\w+:\/\/).*@/s, '$1…@') : value;
  return inspect(safe, { depth: 0, breakLength: Infinity, maxStringLength: 120, maxArrayLength: 5 });
}

/** The candidate that `word` is most likely a typo of. */
export function closest(word: string, candidates: Iterable<string>): string | undefined {
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(word.length / 3)) + 1;
  for (const candidate of candidates) {
    const distance = editDistance(word.toLowerCase(), candidate.toLowerCase());
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
  }
  return best;
}

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      next.push(Math.min(next[j]! + 1, row[j + 1]! + 1, row[j]! + (from[i] === to[j] ? 0 : 1)));
    }
    row = next;
  }
  return row[to.length]!;
}
