import { randomUUID } from 'node:crypto';
import { errorText } from '../../util/error-text.js';
import { DecodeError } from '../errors.js';
import { checkFootprint } from '../heap.js';
import { REDACTED } from '../secrets.js';
import { escapeControls } from '../text.js';
import { checkDigits, MAX_JSON_DEPTH } from './limits.js';
import { endOfString, jsonFootprint } from './scan.js';
import type { JsonValue } from './types.js';

const MAY_NEED_CARE = /(?<![.\d])\d{16}|NaN|Infinity/;
// A string's opening quote is matched only so that the string can be stepped over.
const TOKEN = /"|(?:NaN|-?Infinity|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)(?:\s*:)?/g;
const NON_FINITE = /^(?:NaN|-?Infinity)$/;
const LONG_INTEGER = /^-?[1-9]\d{15}\d*$/;

/**
 * Parses JSON as Python writes it: integers beyond 2^53 become `bigint`, and bare `NaN` and `Infinity` are numbers.
 * @throws DecodeError
 */
export function parseJson(text: string, maxDepth = MAX_JSON_DEPTH): JsonValue {
  try {
    if (text.length > maxDepth) checkFootprint(jsonFootprint(text, maxDepth));
    return MAY_NEED_CARE.test(text) ? parseExactly(text) : (JSON.parse(text) as JsonValue);
  } catch (error) {
    throw new DecodeError(`Invalid JSON: ${escapeControls(errorText(error))}`);
  }
}

/** The text of an error of `parseJson`, without the piece of the input that V8 quotes in some. */
export function withoutExcerpt(reason: string): string {
  return reason.replace(
    /(?<=Invalid JSON: ).* is not valid JSON$/s,
    `unexpected text, ${REDACTED}; check its quotes and commas`,
  );
}

/** Quotes the numbers that JSON.parse would round or refuse, behind a random mark, and converts them in its reviver. */
function parseExactly(text: string): JsonValue {
  const mark = randomUUID();
  const parts: string[] = [];
  let copied = 0;
  TOKEN.lastIndex = 0;
  for (let match = TOKEN.exec(text); match; match = TOKEN.exec(text)) {
    const [token] = match;
    if (token === '"') {
      TOKEN.lastIndex = endOfString(text, match.index);
    } else if (NON_FINITE.test(token) || (LONG_INTEGER.test(token) && !Number.isSafeInteger(Number(token)))) {
      parts.push(text.slice(copied, match.index), `"${mark}${checkDigits(token)}"`);
      copied = TOKEN.lastIndex;
    }
  }
  if (parts.length === 0) return JSON.parse(text) as JsonValue;
  return JSON.parse(parts.join('') + text.slice(copied), (_key, value: unknown) => {
    if (typeof value !== 'string' || !value.startsWith(mark)) return value;
    const token = value.slice(mark.length);
    return NON_FINITE.test(token) ? Number(token) : BigInt(token);
  }) as JsonValue;
}
