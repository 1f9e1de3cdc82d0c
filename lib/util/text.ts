import { inspect } from 'node:util';
import { distance as editDistance } from 'fastest-levenshtein';
import { hideCredentials } from './credentials.js';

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
  return hideCredentials(inspect(safe, { depth: 0, breakLength: Infinity, maxStringLength: 120, maxArrayLength: 5 }));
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
