// The frames that we write ourselves. The driver cannot delay an ack, and its `publish` halves our throughput.
// `mqtt-packet` copies each body once more, which costs a fifth or more on large messages.
import { PacketFault } from '../../transport/broker-fault.js';
import type { Packet } from '../../transport/connection.js';

const PUBLISH_AT_QOS_1 = 0x32;
const RETAIN = 0x01;
const PUBACK = 0x40;
const CORRELATION_DATA = 0x09;
const USER_PROPERTY = 0x26;
const MAX_STRING = 0xffff;
const MAX_FRAME = 2 ** 28 - 1;

export const PINGREQ: readonly number[] = [0xc0, 0];
export const DISCONNECT: readonly number[] = [0xe0, 0];
/** With a session expiry interval of 0. */
export const DISCONNECT_AND_FORGET: readonly number[] = [0xe0, 7, 0, 5, 0x11, 0, 0, 0, 0];

/** A PUBLISH up to its body, with a gap for the packet id. */
export interface PublishHead {
  readonly bytes: Buffer;
  readonly idOffset: number;
}

export function publishHead(
  topic: string,
  { body, correlationId }: Packet,
  userProperties: readonly string[],
  limit = MAX_FRAME,
  retained = false,
): PublishHead {
  let propertiesSize = userProperties.length / 2 + (correlationId === undefined ? 0 : 1 + stringSize(correlationId));
  for (const text of userProperties) propertiesSize += stringSize(text);
  const headSize = stringSize(topic) + 2 + varintSize(propertiesSize) + propertiesSize;
  const remaining = headSize + body.length;
  const fixedSize = 1 + varintSize(remaining);
  if (fixedSize + remaining > limit) {
    const size = `${fixedSize + remaining} bytes with its headers, over the broker's limit of ${limit}`;
    throw new PacketFault(`The message is ${size}. Raise max_packet_size, or send a reference instead.`);
  }

  const bytes = Buffer.allocUnsafe(fixedSize + headSize);
  bytes[0] = retained ? PUBLISH_AT_QOS_1 | RETAIN : PUBLISH_AT_QOS_1;
  const idOffset = writeString(bytes, writeVarint(bytes, 1, remaining), topic);
  let offset = writeVarint(bytes, idOffset + 2, propertiesSize);
  if (correlationId !== undefined) {
    bytes[offset] = CORRELATION_DATA;
    offset = writeString(bytes, offset + 1, correlationId);
  }
  for (let index = 0; index < userProperties.length; index++) {
    if (index % 2 === 0) bytes[offset++] = USER_PROPERTY;
    offset = writeString(bytes, offset, userProperties[index]!);
  }
  return { bytes, idOffset };
}

export function pubacks(ids: readonly number[]): Buffer {
  const bytes = Buffer.allocUnsafe(ids.length * 4);
  let offset = 0;
  for (const id of ids) offset = bytes.writeUInt32BE((PUBACK << 24) | (2 << 16) | id, offset);
  return bytes;
}

function stringSize(text: string): number {
  const size = Buffer.byteLength(text);
  if (size <= MAX_STRING) return 2 + size;
  throw new PacketFault(`A topic, header or id is ${size} bytes, over MQTT's ${MAX_STRING}. Shorten it.`);
}

function writeString(bytes: Buffer, offset: number, text: string): number {
  const size = bytes.write(text, offset + 2);
  return bytes.writeUInt16BE(size, offset) + size;
}

function varintSize(value: number): number {
  return value < 2 ** 7 ? 1 : value < 2 ** 14 ? 2 : value < 2 ** 21 ? 3 : 4;
}

function writeVarint(bytes: Buffer, offset: number, value: number): number {
  for (; value >= 0x80; value >>>= 7) bytes[offset++] = (value & 0x7f) | 0x80;
  bytes[offset] = value;
  return offset + 1;
}
