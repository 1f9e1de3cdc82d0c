import { isUtf8 } from 'node:buffer';
import { isUint8Array } from 'node:util/types';
import { DecodeError, parseJson, stringifyJson, type JsonValue } from '../../message/index.js';
import type { Packet } from '../../transport/connection.js';

export const BODY_DECODERS = {
  bytes: (body: Uint8Array): Uint8Array => body,
  text: decodeUtf8,
  json: (body: Uint8Array): JsonValue => parseJson(decodeUtf8(body)),
};

/** Bytes and text travel as they are, and anything else as JSON. */
export function encodeBody(value: unknown): Pick<Packet, 'body' | 'contentType'> {
  if (isUint8Array(value)) return { body: Buffer.from(value), contentType: 'application/octet-stream' };
  if (typeof value === 'string') return { body: Buffer.from(value) };
  return { body: Buffer.from(stringifyJson(value)), contentType: 'application/json' };
}

function decodeUtf8(body: Uint8Array): string {
  if (!isUtf8(body)) throw new DecodeError("The body is not UTF-8 text. Take it with { body: 'bytes' }");
  return Buffer.from(body.buffer, body.byteOffset, body.length).toString();
}
