import type { Packet } from '../../transport/connection.js';
import { readMetadata, writeMetadata } from '../../transport/kit/metadata.js';
import { PlainPacket } from '../../transport/packet.js';

const LINE_END = 0x0a;
/** The body of a row's `packet`, in SQL. */
export const STORED_BODY = `substring(packet FROM position(decode('0a', 'hex') IN packet) + 1)`;

/** A stored packet is this line of JSON, and then the body. */
export function headOf(packet: Packet): string {
  return `${writeMetadata(packet)}\n`;
}

export function unpack(base64: string, fallbackId: string): Packet {
  const bytes = Buffer.from(base64, 'base64');
  const end = bytes.indexOf(LINE_END);
  const { messageId, correlationId, headers } = (end > 0 && readMetadata(bytes.toString('utf8', 0, end))) || {};
  return new PlainPacket(bytes.subarray(end + 1), headers, messageId || fallbackId, correlationId);
}
