import { hasWildcard, isTaskResult } from '../../../transport/topic-pattern.js';

/** How many segments a `#` may stand for, in the topic of a result that Python wrote. */
const MAX_RESULT_DEPTH = 12;

/**
 * The subjects on which Python stores the task results that a pattern matches, and no others: a `>` would make the server
 * send this process every task as well.
 */
export function resultFiltersFor(pattern: string): string[] {
  if (!hasWildcard(pattern)) return isTaskResult(pattern) ? [pattern] : [];
  const parts = pattern.split('.');
  if (!['result', '*', '#'].includes(parts.at(-1)!)) return [];
  if (!parts.includes('#')) return [[...parts.slice(0, -1), 'result'].join('.')];
  const head = parts.slice(0, parts.indexOf('#'));
  return Array.from({ length: MAX_RESULT_DEPTH + 1 }, (_, depth) =>
    [...head, ...Array<string>(depth).fill('*'), 'result'].join('.'),
  );
}
