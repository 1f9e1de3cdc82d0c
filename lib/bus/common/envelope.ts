import type { Headers, Packet } from '../../transport/connection.js';
import { FailureHeader } from '../../transport/dead-lane.js';
import { clipBytes } from '../../util/text.js';

/** The bus's own headers. They are stored with queued tasks and dead letters, so their meaning must never change. */
export const Header = {
  attempt: 'pb-attempt',
  replyTo: 'pb-reply-to',
  deadline: 'pb-deadline',
  reason: FailureHeader.reason,
  stack: 'pb-stack',
  failedAt: FailureHeader.failedAt,
  routingKey: 'pb-routing-key',
  progress: 'pb-progress',
  answered: 'pb-answered',
} as const;

/** One of the bus's or of a feature's. */
type OwnHeader = `pb-${string}`;

const OWN_PREFIX = 'pb-';
const MAX_REASON_BYTES = 1000;
const NO_HEADERS: Headers = Object.freeze({});

/** Room that a packet must leave under the broker's limit, for the headers of a retry or a dead letter. */
export const ENVELOPE_ROOM = 4096;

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
