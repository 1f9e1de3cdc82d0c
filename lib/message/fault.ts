// Code deep inside a message throws a plain reason. Each level on the way out adds its step, so success costs nothing.
import { errorText } from '../util/error-text.js';
import { isEncodable } from './brands.js';
import { CodecError } from './errors.js';
import { escapeControls } from './text.js';

/** How deep messages may nest, as in other protobuf implementations. */
export const MAX_DEPTH = 100;

const MAX_PATH = 200;

class Fault extends Error {
  path = '';
}

/** Adds a field, and the index or key within it, in front of an error's path. */
export function at(error: unknown, property: string | undefined, key?: string | number): Error {
  if (error instanceof CodecError) return error;
  const fault = error instanceof Fault ? error : new Fault(errorText(error));
  fault.path = (property ? `.${property}` : '') + (key === undefined ? '' : `[${describeValue(key)}]`) + fault.path;
  return fault;
}

/** A `kind` of error that reads `<subject><path>: <reason>`, unless the value is not to blame. */
export function blame(kind: new (text: string) => Error, subject: string, error: unknown): Error {
  if (error instanceof CodecError) return error;
  const path = error instanceof Fault ? error.path : '';
  const shortPath = path.length > MAX_PATH ? `${path.slice(0, MAX_PATH)}…` : path;
  return new kind(escapeControls(`${subject}${shortPath}: ${errorText(error)}`));
}

/** Throws for a value of the wrong type or range. */
export function expected(what: string, value: unknown): never {
  throw new Error(`expected ${what}, got ${describeValue(value)}`);
}

export function checkDepth(depth: number, limit = MAX_DEPTH): void {
  if (depth > limit) throw new Error(`nested more than ${limit} levels deep`);
}

/** Names a value for an error message. It shows nothing of what an object holds, as that is the app's data. */
export function describeValue(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value === 'function') return 'a function';
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return 'a list';
  if (isEncodable(value)) return `a ${value.$typeName} message`;
  const tag = Object.prototype.toString.call(value).slice('[object '.length, -1);
  return tag === 'Object' ? 'an object' : `an instance of ${tag}`;
}
