import { ConfigurationError } from '../errors.js';
import type { Headers } from '../transport/connection.js';
import { isRecord } from '../util/is-record.js';
import { show } from '../util/text.js';

const HEADER_NAME = /^[A-Za-z0-9][\w.-]{0,127}$/;
const RESERVED_NAME =
  /^(pb-|nats-|x-(first-|last-)?death|x-(delivery|acquired)-count$|b?cc$|correlation_id$|message_id$)/i;
const MAX_HEADER_BYTES = 8 * 1024;

/** Accepts only what every broker carries unchanged. */
export function checkHeaders(headers: unknown, path: string): void {
  if (!isRecord(headers) || Symbol.iterator in headers) {
    throw new ConfigurationError(`${path} must be a plain object of strings, but is ${show(headers)}.`);
  }
  for (const [name, value] of Object.entries(headers)) {
    if (!HEADER_NAME.test(name)) {
      throw new ConfigurationError(`${path} has the name ${show(name)}. Use up to 128 letters, digits and _ . -`);
    }
    if (RESERVED_NAME.test(name)) {
      throw new ConfigurationError(`${path} has the name ${name}, which the library or a broker uses. Rename it.`);
    }
    if (typeof value !== 'string' || !value.isWellFormed()) {
      throw new ConfigurationError(`${path}.${name} must be well-formed text, but is ${show(value)}.`);
    }
  }
  const size = headerBytes(headers as Headers);
  if (size > MAX_HEADER_BYTES) {
    throw new ConfigurationError(`${path} holds ${size} bytes, over ${MAX_HEADER_BYTES}. Move data into the message.`);
  }
}

export function headerBytes(headers: Headers | undefined): number {
  let size = 0;
  for (const name in headers) size += name.length + Buffer.byteLength(headers[name]!);
  return size;
}
