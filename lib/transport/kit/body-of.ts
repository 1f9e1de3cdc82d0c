import type { Packet } from '../connection.js';

/** The body without a copy, for drivers that take only a `Buffer`. */
export function bodyOf({ body }: Packet): Buffer {
  return Buffer.isBuffer(body) ? body : Buffer.from(body.buffer, body.byteOffset, body.byteLength);
}
