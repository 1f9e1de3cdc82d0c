import { expected } from '../fault.js';
import { parseJson } from './parse.js';
import { stringifyJson } from './stringify.js';
import type { JsonValue } from './types.js';

/**
 * A copy that `JSON.stringify` can write. Big integers and non-finite numbers become strings, as in ProtoJSON.
 * @param exact Throw on those numbers instead.
 */
export function toSafeJson(input: unknown, exact = false): JsonValue {
  const copy = (value: JsonValue): JsonValue => {
    if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) {
      return exact ? expected('a number that JSON can hold', value) : String(value);
    }
    if (typeof value !== 'object' || value === null) return value;
    if (Array.isArray(value)) return value.map(copy);
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, copy(item)]));
  };
  return copy(parseJson(stringifyJson(input)));
}
