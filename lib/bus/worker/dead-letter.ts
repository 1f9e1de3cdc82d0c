import type { Packet } from '../../transport/connection.js';
import { errorText } from '../../util/error-text.js';
import { headerBytes } from '../../config/headers.js';
import { Header, shortReason, withHeaders } from '../common/envelope.js';
import { errorTrace } from '../common/error-report.js';
import type { Incoming } from './incoming.js';

const MAX_STACK_BYTES = 4_000;
const MIN_STACK_BYTES = 200;
/** For ids, header names and the broker's own framing. */
const FRAMING = 1_024;

/** The packet that records a message's failure. The body is never decoded for it. */
export function deadLetterOf(incoming: Incoming, error: unknown): Packet {
  const letter = withHeaders(incoming.packet, {
    [Header.attempt]: incoming.attempt,
    [Header.reason]: shortReason(errorText(error)),
    [Header.failedAt]: Date.now(),
    [Header.routingKey]: incoming.queue ? undefined : incoming.topic,
  });
  const room = Math.min(roomForStack(letter, incoming.session.connection.maxMessageSize), MAX_STACK_BYTES);
  return room < MIN_STACK_BYTES ? letter : withHeaders(letter, { [Header.stack]: errorTrace(error, room) });
}

/** A message near the broker's limit must still fit. Headers may travel as base64, which is a third longer. */
function roomForStack({ body, headers }: Packet, limit = Infinity): number {
  return ((limit - body.length - FRAMING) * 3) / 4 - headerBytes(headers);
}
