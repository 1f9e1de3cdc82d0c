import type { Connection, Packet } from '../../transport/connection.js';
import { headerBytes } from '../../config/headers.js';
import { ENVELOPE_ROOM } from '../common/envelope.js';
import { MessageTooLargeError } from '../../errors.js';

const DEFAULT_MAX_MESSAGE_SIZE = 16 * 1024 * 1024;

export function checkSize(topic: string, body: Uint8Array, limit = DEFAULT_MAX_MESSAGE_SIZE): void {
  if (body.length > limit) throw tooLarge(topic, body.length, `${limit} bytes (maxMessageSize)`);
}

export function checkBrokerLimit(
  topic: string,
  packet: Packet,
  { maxMessageSize }: Pick<Connection, 'maxMessageSize'>,
): void {
  if (maxMessageSize === undefined) return;
  const size = packet.body.length + headerBytes(packet.headers);
  const limit = maxMessageSize - Math.min(ENVELOPE_ROOM, Math.floor(maxMessageSize / 2));
  if (size <= limit) return;
  throw tooLarge(topic, size, `${limit} bytes (the broker's ${maxMessageSize}, less room for headers)`);
}

function tooLarge(topic: string, size: number, limit: string): Error {
  return new MessageTooLargeError(
    `${topic}: the message is ${size} bytes, over the limit of ${limit}. Raise the limit, or send a reference instead.`,
  );
}
