import { randomUUID } from 'node:crypto';
import { DecodeError, reasonOf } from '../errors.js';
import { MAX_DEPTH } from '../fault.js';
import { escapeControls } from '../text.js';
import type { JsonValue } from './types.js';

const MAY_NEED_CARE = /(?<![.\d])\d{16}|NaN|Infinity/;
// Strings are matched only to be stepped over.
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"?|(?:NaN|-?Infinity|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)(?:\s*:)?/gs;
const NON_FINITE = /^(?:NaN|-?Infinity)$/;
const LONG_INTEGER = /^-?[1-9]\d{15,}$/;
/** Python's own limit. The time to convert an integer grows faster than its length. */
const MAX_DIGITS = 4300;

/**
 * Parses JSON as Python writes it: integers beyond 2^53 become `bigint`, and bare `NaN` and `Infinity` are numbers.
 * @throws DecodeError
 */
export function parseJson(text: string): JsonValue {
  try {
    return MAY_NEED_CARE.test(text) ? parseExactly(text) : (JSON.parse(text) as JsonValue);
  } catch (error) {
    // Reviving recurses, and runs out of stack some thousands of levels down.
    const isTooDeep = (error as Error).name === 'RangeError';
    const reason = isTooDeep ? `nested more than ${MAX_DEPTH} levels deep` : escapeControls(reasonOf(error));
    throw new DecodeError(`Invalid JSON: ${reason}`);
  }
}

/** Carries the numbers that JSON.parse would spoil through it as strings, under a mark that no sender can know. */
function parseExactly(text: string): JsonValue {
  const mark = randomUUID();
  const marked = text.replace(TOKEN, (token) => {
    if (NON_FINITE.test(token)) return `"${mark}${token}"`;
    if (!LONG_INTEGER.test(token) || Number.isSafeInteger(Number(token))) return token;
    if (token.length > MAX_DIGITS) throw new Error(`an integer has more than ${MAX_DIGITS} digits`);
    return `"${mark}${token}"`;
  });
  return JSON.parse(marked, (_key, value: unknown) => {
    if (typeof value !== 'string' || !value.startsWith(mark)) return value;
    const token = value.slice(mark.length);
    return NON_FINITE.test(token) ? Number(token) : BigInt(token);
  }) as JsonValue;
}
