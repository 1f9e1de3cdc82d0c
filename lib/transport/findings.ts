import { errorText } from '../util/error-text.js';
import type { Connection } from './connection.js';

/** One line of `protobunny doctor`. */
export interface Finding {
  /** `problem`: confirmed messages can be lost, or the app cannot work. `unchecked`: the broker does not tell. */
  readonly level: 'ok' | 'warning' | 'problem' | 'unchecked';
  readonly check: string;
  readonly text: string;
  readonly fix?: string;
}

/** The connection of a built-in broker. */
export interface ExaminedConnection extends Connection {
  /** Reads the broker's settings, and tries the user's rights. It touches no queue of the app. */
  examine(): Promise<Finding[]>;
}

export const ok = (check: string, text: string): Finding => ({ level: 'ok', check, text });

const withFix =
  (level: Finding['level']) =>
  (check: string, text: string, fix: string): Finding => ({ level, check, text, fix });

export const warning = withFix('warning');
export const problem = withFix('problem');
export const unchecked = withFix('unchecked');

/** The transports' errors name their own fix, in the last sentence. */
export function failure(check: string, error: unknown): Finding {
  const message = errorText(error);
  const [, text = message, fix = "See the broker's log."] = /^(.*\.) ([A-Z].*)$/s.exec(message) ?? [];
  return problem(check, text, fix);
}

export function attempt(check: string, success: string, work: () => Promise<unknown>): Promise<Finding> {
  return work().then(
    () => ok(check, success),
    (error: unknown) => failure(check, error),
  );
}

/** A limit of 0 or less stands for none. A full broker may stay a little under its limit. */
export function usage(used: number, limit: number, text: string, fix: string): Finding {
  if (limit <= 0 || used <= limit * 0.8) return ok('limits', text);
  return (used < limit * 0.99 ? warning : problem)('limits', text, fix);
}

export function mebibytes(bytes: number): string {
  return `${Number((bytes / 2 ** 20).toPrecision(3))} MiB`;
}
