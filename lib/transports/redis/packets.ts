import { bodyOf } from '../body-of.js';
import type { Packet } from '../connection.js';

export type Metadata = Omit<Packet, 'body'>;

/** Protobuf field 536870911, length-delimited. */
const TAG = [0xfa, 0xff, 0xff, 0xff, 0x0f];
/** `pbm1`. The field ends with the JSON's length and this, so that it is found without parsing the body. */
const MAGIC = 0x70626d31;
const FOOTER = 8;

// Most messages carry an id and nothing else, which needs no JSON parser.
const ID_ONLY = '{"messageId":"';
const PLAIN_ID = /^[\w-]+$/;

/** The field is the same for every UUID, but for the id's own bytes. */
const UUID_LENGTH = 36;
const UUID_FIELD = withField(new Uint8Array(), `${ID_ONLY}${'?'.repeat(UUID_LENGTH)}"}`);
const UUID_AT = UUID_FIELD.indexOf('?'.repeat(UUID_LENGTH));

/** JSON, or the empty string when there is nothing to carry. */
export function writeMetadata({ messageId, correlationId, headers }: Packet): string {
  const some = headers && Object.keys(headers).length > 0 ? headers : undefined;
  if (messageId === undefined && correlationId === undefined && !some) return '';
  if (correlationId === undefined && !some && PLAIN_ID.test(messageId!)) return `${ID_ONLY}${messageId}"}`;
  return JSON.stringify({ messageId, correlationId, headers: some });
}

/** `undefined` for anything that `writeMetadata` could not have written. */
export function readMetadata(json: string): Metadata | undefined {
  const id = json.slice(ID_ONLY.length, -2);
  if (json.startsWith(ID_ONLY) && json.endsWith('"}') && PLAIN_ID.test(id)) return { messageId: id };
  let value: unknown;
  try {
    value = JSON.parse(json);
  } catch {
    return undefined;
  }
  if (!isObject(value)) return undefined;
  const { messageId = '', correlationId = '', headers } = value;
  if (!isText(messageId) || !isText(correlationId)) return undefined;
  return headers === undefined || (isObject(headers) && Object.values(headers).every(isText)) ? value : undefined;
}

export function packetOf(body: Uint8Array, metadata: Metadata | undefined): Packet {
  return { body, headers: metadata?.headers, messageId: metadata?.messageId, correlationId: metadata?.correlationId };
}

/** What goes on a channel, which has no place for metadata but the body. */
export function toPayload(packet: Packet): Buffer {
  const { messageId, headers, correlationId } = packet;
  if (!headers && correlationId === undefined && messageId?.length === UUID_LENGTH && PLAIN_ID.test(messageId)) {
    const payload = Buffer.allocUnsafe(packet.body.length + UUID_FIELD.length);
    payload.set(packet.body);
    payload.set(UUID_FIELD, packet.body.length);
    payload.write(messageId, packet.body.length + UUID_AT, 'latin1');
    return payload;
  }
  const body = bodyOf(packet);
  // A body that already ends like the field gets an empty one, so that the receiver strips that instead.
  const json = writeMetadata(packet) || (endsWithMagic(body) ? '{}' : '');
  return json ? withField(body, json) : body;
}

function withField(body: Uint8Array, json: string): Buffer {
  const size = Buffer.byteLength(json);
  const head = fieldHead(size);
  const payload = Buffer.allocUnsafe(body.length + head.length + size + FOOTER);
  payload.set(body);
  payload.set(head, body.length);
  payload.write(json, body.length + head.length);
  payload.writeUInt32BE(size, payload.length - FOOTER);
  payload.writeUInt32BE(MAGIC, payload.length - 4);
  return payload;
}

export function fromPayload(payload: Buffer): Packet {
  if (!endsWithMagic(payload)) return packetOf(payload, undefined);
  const uuid = uuidAtEnd(payload);
  if (uuid) return packetOf(payload.subarray(0, -UUID_FIELD.length), { messageId: uuid });
  const end = payload.length - FOOTER;
  const size = payload.readUInt32BE(end);
  const head = fieldHead(size);
  const start = end - size - head.length;
  const framed = start >= 0 && head.every((byte, index) => payload[start + index] === byte);
  const metadata = framed ? readMetadata(payload.toString('utf8', end - size, end)) : undefined;
  return packetOf(metadata ? payload.subarray(0, start) : payload, metadata);
}

/** A mirrored task is its metadata, a line feed and its body. Anything else is a probe for listeners. */
export function fromMirror(payload: Buffer): Packet | undefined {
  const end = payload.indexOf('\n');
  if (end < 0) return undefined;
  return packetOf(payload.subarray(end + 1), end > 0 ? readMetadata(payload.toString('utf8', 0, end)) : undefined);
}

function uuidAtEnd(payload: Buffer): string | undefined {
  const start = payload.length - UUID_FIELD.length;
  for (let at = 0; at < UUID_FIELD.length; at++) {
    if (at === UUID_AT) at += UUID_LENGTH;
    if (payload[start + at] !== UUID_FIELD[at]) return undefined;
  }
  const id = payload.toString('latin1', start + UUID_AT, start + UUID_AT + UUID_LENGTH);
  return PLAIN_ID.test(id) ? id : undefined;
}

function endsWithMagic(bytes: Buffer): boolean {
  return bytes.length > FOOTER && bytes.readUInt32BE(bytes.length - 4) === MAGIC;
}

function fieldHead(jsonSize: number): number[] {
  const head = [...TAG];
  let rest = jsonSize + FOOTER;
  for (; rest > 0x7f; rest >>>= 7) head.push((rest & 0x7f) | 0x80);
  head.push(rest);
  return head;
}

function isText(value: unknown): boolean {
  return typeof value === 'string';
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
