// Code deep inside a message throws a plain reason. Each level on the way out adds its step, so success costs nothing.
import { errorText } from '../util/error-text.js';
import { isEncodable } from './brands.js';
import { CodecError } from './errors.js';
import type { FieldSchema } from './schema.js';
import { hasSecrets, REDACTED } from './secrets.js';
import { escapeControls } from './text.js';

/** How deep messages may nest, as in other protobuf implementations. */
export const MAX_DEPTH = 100;

const MAX_PATH = 200;
const KEY = /\["(?:[^"\\]|\\.)*"\]/g;

class Fault extends Error {
  path = '';
  /** The reason without the value, if it has such a form. */
  redacted: string | undefined;
}

/** The field or type in which a fault occurred. It decides whether the text may quote the value. */
type Place = Pick<FieldSchema, 'type' | 'redact'>;

/** An error whose text is `redacted` inside a secret field. There, the text of any other error is withheld whole. */
export function fault(reason: string, redacted = reason): Error {
  return Object.assign(new Fault(reason), { redacted });
}

/** Adds a field, and the index or key within it, in front of an error's path. A oneof has several `places`. */
export function at(
  error: unknown,
  property: string | undefined,
  key?: string | number,
  places: readonly Place[] = [],
): Error {
  if (error instanceof CodecError) return error;
  const found = error instanceof Fault ? error : new Fault(errorText(error));
  if (key !== undefined) found.path = `[${describeValue(key)}]${found.path}`;
  const isInField = (): boolean => found.path.replace(KEY, '').includes('.');
  if (places.some(({ redact }) => redact)) {
    found.message = found.redacted ??= `its value, ${REDACTED}, is not valid`;
    // The keys of a map, and those of JSON, are part of the secret.
    found.path = found.path.replace(KEY, REDACTED);
  } else if (places.some(({ type }) => hasSecrets(type)) && !isInField()) {
    // A wrong value in place of a whole message may be its secret, or the message as text.
    found.message = found.redacted ?? found.message;
  }
  if (property) found.path = `.${property}${found.path}`;
  return found;
}

/** For `at`: the fields behind a property, which is a field's, a oneof's, or `<oneof>.<case>`. */
export function placesOf(fields: readonly FieldSchema[], path: string | undefined): Place[] {
  if (path === undefined) return [];
  return fields.filter(({ property, oneof }) => [property, oneof, `${oneof}.${property}`].includes(path));
}

/** An error of class `kind` that reads `<subject><path>: <reason>`. A `CodecError` is returned as it is. */
export function blame(kind: new (text: string) => Error, subject: string, error: unknown): Error {
  if (error instanceof CodecError) return error;
  const path = error instanceof Fault ? error.path : '';
  const shortPath = path.length > MAX_PATH ? `${path.slice(0, MAX_PATH)}…` : path;
  return new kind(escapeControls(`${subject}${shortPath}: ${errorText(error)}`));
}

/** Throws for a value of the wrong type or range. */
export function expected(what: string, value: unknown): never {
  throw fault(`expected ${what}, got ${describeValue(value)}`, `expected ${what}, got ${describeSecret(value)}`);
}

export function checkDepth(depth: number, limit = MAX_DEPTH): void {
  if (depth > limit) throw fault(`nested more than ${limit} levels deep`);
}

/** As `describeValue`, for what may be a secret. */
export function describeSecret(value: unknown): string {
  const hasContent = ['string', 'number', 'bigint', 'boolean', 'symbol'].includes(typeof value);
  return hasContent ? `a ${typeof value}, ${REDACTED}` : describeValue(value);
}

/** Names a value that was given in the place of a message of this type. */
export function describeInPlaceOf(type: FieldSchema['type'], value: unknown): string {
  return hasSecrets(type) ? describeSecret(value) : describeValue(value);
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
