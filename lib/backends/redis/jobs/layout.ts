// What the scripts and their caller agree on. docs/storage.md has the whole layout.
import { createHash } from 'node:crypto';
import type { JobState } from '../../../store/jobs.js';
import { JOBS } from '../names.js';

/**
 * Finer than a job's state, and ordered so that the stages that are counted together lie side by side. A job that
 * waits is at the stage of its rank.
 */
export const Stage = {
  high: '0',
  normal: '1',
  low: '2',
  delayed: 'd',
  /** Due, and held back by another job with its `unique`. */
  following: 'f',
  retrying: 'q',
  running: 'r',
  /** Running, and marked as cancelled. */
  marked: 's',
  succeeded: 'x',
  failed: 'y',
  cancelled: 'z',
} as const;

export const STAGES: Readonly<Record<JobState, string>> = {
  waiting: Stage.high + Stage.normal + Stage.low,
  delayed: Stage.delayed + Stage.following + Stage.retrying,
  running: Stage.running + Stage.marked,
  succeeded: Stage.succeeded,
  failed: Stage.failed,
  cancelled: Stage.cancelled,
};

export const CODE_LENGTH = 8;

/** All queues share four keys. So each script can name all that it touches, though a set's end reaches any queue. */
export function jobKeysOf(prefix: string): string[] {
  return ['records', 'bodies', 'state', 'index'].map((part) => `${JOBS}{${encodeURIComponent(prefix)}:jobs}:${part}`);
}

const codes = new Map<string, string>();
const MAX_CODES = 10_000;

/** Stands for a queue at the start of its fields and entries, where its name would take much more room. */
export function codeOf(queue: string): string {
  let code = codes.get(queue);
  if (code === undefined) {
    if (codes.size >= MAX_CODES) codes.clear();
    codes.set(queue, (code = createHash('sha256').update(queue).digest('base64url').slice(0, CODE_LENGTH)));
  }
  return code;
}

/** A zero byte ends each stored text, so none may hold one. */
export function escape(text: string): string {
  if (!text.includes('\0') && !text.includes('\x01')) return text;
  return text.replaceAll('\x01', '\x01b').replaceAll('\0', '\x01a');
}

export function unescape(text: string): string {
  return text.includes('\x01') ? text.replaceAll('\x01a', '\0').replaceAll('\x01b', '\x01') : text;
}

/** Puts `+` before a text, so that an empty one differs from none. */
export function optional(text: string | undefined): string {
  return text === undefined ? '' : `+${escape(text)}`;
}

/** A job's field in the records and in the bodies. */
export function refOf(code: string, id: string): string {
  return code + escape(id);
}

/** What a key's entries in the index begin with, and its field in the state. */
export function homeOf(code: string, key: string): string {
  return `${code}k${escape(key)}`;
}
