// The lock records reserved numbers too: a field that was removed before the lock existed has left no other trace.
import { covers, type NumberRange } from '../model.js';
import type { TypeEntry } from './entries.js';

/** A type's ranges, as in `2,5..9,100..max`. */
export function formatReserved(ranges: readonly NumberRange[]): string | undefined {
  const texts = [...ranges]
    .sort((a, b) => a.from - b.from || a.to - b.to)
    .map(({ from, to }) => (from === to ? `${from}` : `${from}..${to === Infinity ? 'max' : to}`));
  return [...new Set(texts)].join(',') || undefined;
}

export function isReserved(type: TypeEntry, number: number): boolean {
  return covers(rangesOf(type), number);
}

/** What either version reserves, but for ranges whose every number has a line of its own in `next`. */
export function mergeReserved(before: TypeEntry, next: TypeEntry): string | undefined {
  const numbers = [...new Set(next.members.map(({ number }) => number))];
  const isListed = ({ from, to }: NumberRange): boolean =>
    numbers.filter((number) => from <= number && number <= to).length > to - from;
  return formatReserved([...rangesOf(before), ...rangesOf(next)].filter((range) => !isListed(range)));
}

function rangesOf({ reserved }: TypeEntry): NumberRange[] {
  return (reserved?.split(',') ?? []).map((text) => {
    const [from, to = from] = text.split('..');
    return { from: Number(from), to: to === 'max' ? Infinity : Number(to) };
  });
}
