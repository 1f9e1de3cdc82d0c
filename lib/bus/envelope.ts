import type { Headers, Packet } from '../transport/connection.js';
import { isRecord } from '../util/is-record.js';
import { ConfigurationError } from '../errors.js';
import { clipBytes, show } from '../util/text.js';

/** The bus's own headers. They are stored with queued tasks and dead letters, so their meaning must never change. */
export const Header = {
  attempt: 'pb-attempt',
  losses: 'pb-losses',
  lostAt: 'pb-lost-at',
  replyTo: 'pb-reply-to',
  deadline: 'pb-deadline',
  turn: 'pb-turn',
  ticket: 'pb-ticket',
  outbox: 'pb-outbox',
  reason: 'pb-reason',
  stack: 'pb-stack',
  failedAt: 'pb-failed-at',
  routingKey: 'pb-routing-key',
  progress: 'pb-progress',
  answered: 'pb-answered',
} as const;

type OwnHeader = (typeof Header)[keyof typeof Header];

const OWN_PREFIX = 'pb-';
const HEADER_NAME = /^[A-Za-z0-9][\w.-]{0,127}$/;
const RESERVED_NAME =
  /^(pb-|nats-|x-(first-|last-)?death|x-(delivery|acquired)-count$|b?cc$|correlation_id$|message_id$)/i;
const MAX_HEADER_BYTES = 8 * 1024;
const MAX_REASON_BYTES = 1000;
const NO_HEADERS: Headers = Object.freeze({});

/** Room that a packet must leave under the broker's limit, for the headers of a retry or a dead letter. */
export const ENVELOPE_ROOM = 4096;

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

/** The headers that the sender gave. */
export function userHeaders({ headers }: Packet): Headers {
  if (!headers) return NO_HEADERS;
  return Object.fromEntries(Object.entries(headers).filter(([name]) => !name.startsWith(OWN_PREFIX)));
}

/** The library's own headers. */
export function ownHeaders({ headers = NO_HEADERS }: Packet): Headers {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith(OWN_PREFIX)));
}

/** A count or time from one of our headers. Anything else that a foreign sender put there reads as absent. */
export function numberHeader({ headers }: Packet, name: OwnHeader): number | undefined {
  const text = headers?.[name];
  return text !== undefined && /^[1-9]\d{0,14}$/.test(text) ? Number(text) : undefined;
}

/** A copy with our headers changed; `undefined` removes one. */
export function withHeaders(packet: Packet, changes: Partial<Record<OwnHeader, string | number | undefined>>): Packet {
  const headers = { ...packet.headers };
  for (const [name, value] of Object.entries(changes)) {
    if (value === undefined) delete headers[name];
    else headers[name] = String(value);
  }
  return { body: packet.body, headers, messageId: packet.messageId, correlationId: packet.correlationId };
}

/** An error text that fits in a header. */
export function shortReason(reason: string): string {
  return clipBytes(reason, MAX_REASON_BYTES);
}
