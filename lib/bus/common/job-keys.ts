// How the key of a job, a set or a schedule is kept. Stored ones outlive releases, so that may not change.
import { MAX_JOB_TEXT_BYTES } from '../../config/limits.js';
import { rule } from '../../config/rules.js';
import { ConfigurationError } from '../../errors.js';
import type { MessageType } from '../../message/index.js';
import { isKey } from './keys.js';

/** Begins a key that is stored in base64, since the store's text has no control characters. */
const ENCODED = '\u2400';
const NEEDS_ENCODING = /^\u2400|\p{Cc}/u;

/** The value of a field that can be a key. */
export type JobKey = string | number | bigint | boolean;

export const checkJobKey = rule(
  `text of up to ${MAX_JOB_TEXT_BYTES} bytes, a number, a bigint or a boolean`,
  (value) => (isKey(value) || typeof value === 'boolean') && Buffer.byteLength(String(value)) <= MAX_JOB_TEXT_BYTES,
);

export function requireKey({ typeName, $schema }: MessageType): void {
  if ($schema.key !== undefined) return;
  throw new ConfigurationError(`${typeName} has no key. Name a field as option (protobunny.message).key.`);
}

export function keyToStore(key: JobKey): string {
  const text = String(key);
  return NEEDS_ENCODING.test(text) ? ENCODED + Buffer.from(text).toString('base64') : text.toWellFormed();
}

export function keyFromStore(key: string): string {
  return key.startsWith(ENCODED) ? Buffer.from(key.slice(1), 'base64').toString() : key;
}

/**
 * The stored key that a list is for, if any. `key: undefined` is refused, as a lost tenant id would list every
 * tenant's.
 */
export function keyToList(page: { readonly key?: JobKey | undefined }): string | undefined {
  if (page.key !== undefined) return keyToStore(page.key);
  if (!('key' in page)) return undefined;
  throw new ConfigurationError('The page has key: undefined. Pass a key, or leave it out to list those of all keys.');
}
