import { InvalidArgumentError } from 'commander';
import { checkGroup } from '../config/option-rules.js';

export const JSON_FLAG = ['--json', 'print one JSON object a line'] as const;
export const YES_FLAG = ['-y, --yes', 'do not ask first'] as const;
export const GROUP_FLAG = [
  '-g, --group <name>',
  'look for this group, where nothing lists groups; repeatable',
  append,
] as const;
export const REVEAL_FLAG = ['--reveal', 'show the values of debug_redact fields, and bytes that may hold one'] as const;

/** Collects the values of a repeatable flag. */
export function append(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** The values of `--group`, checked and without repeats. */
export function groupsOf(flags: { group?: string[] }): string[] {
  const groups = [...new Set(flags.group)];
  for (const group of groups) checkGroup(group, '--group');
  return groups;
}

export function integerFrom(least: number, most = Infinity): (text: string) => number {
  return (text) => {
    if (/^\d{1,15}$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(
      `Give a whole number, ${most === Infinity ? `${least} or more` : `from ${least} to ${most}`}.`,
    );
  };
}

/** An unset shell variable must not turn a filter into "all". */
export function notEmpty(text: string): string {
  if (text !== '') return text;
  throw new InvalidArgumentError('Give some text, or leave the flag out.');
}
