import { bodyOf } from '../../transport/kit/body-of.js';
import type { Packet } from '../../transport/connection.js';
import { ID_ONLY, PLAIN_ID, readMetadata, writeMetadata, type Metadata } from '../../transport/kit/metadata.js';
import { PlainPacket } from '../../transport/packet.js';

/** Protobuf field 536870911, length-delimited. */
const TAG = [0xfa, 0xff, 0xff, 0xff, 0x0f];
/** `pbm1`. The field ends with the JSON's length and this, so that it is found without parsing the body. */
const MAGIC = 0x70626d31;
const FOOTER = 8;

/** Most broadcasts carry only a UUID. Their field is copied from this template, which is quicker than building it. */
const UUID_LENGTH = 36;
const UUID_FIELD = withField(new Uint8Array(), `${ID_ONLY}${'?'.repeat(UUID_LENGTH)}"}`);
const UUID_AT = UUID_FIELD.indexOf('?'.repeat(UUID_LENGTH));

export function packetOf(body: Uint8Array, metadata: Metadata | undefined): Packet {
  return new PlainPacket(body, metadata?.headers, metadata?.messageId, metadata?.correlationId);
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
