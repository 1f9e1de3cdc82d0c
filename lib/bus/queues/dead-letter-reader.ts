import { hideBodyFromInspect, type Message } from '../../message/index.js';
import type { Packet } from '../../transport/connection.js';
import { hideCredentials } from '../../util/credentials.js';
import { Header, numberHeader, userHeaders } from '../common/envelope.js';
import { unlessUnreadable } from '../common/unless-unreadable.js';
import type { QueueSource } from './queue-source.js';

/** A message that failed for good. */
export interface DeadLetter<T = Message> {
  /** The message's id, as its handler saw it in `ctx.messageId`. */
  readonly id: string;
  /** Where it was published. */
  readonly topic: string;
  /** `undefined` when the bytes do not decode. */
  readonly message: T | undefined;
  /** The original bytes. */
  readonly body: Uint8Array;
  /** As the sender gave them. */
  readonly headers: Readonly<Record<string, string>>;
  /** As the sender gave it. */
  readonly correlationId: string | undefined;
  /** The last error's text, cut to 1,000 bytes. */
  readonly reason: string;
  /** The last error's stack, details and causes, cut to 4,000 bytes. */
  readonly stack?: string | undefined;
  /** How often a handler ran on it. */
  readonly attempts: number;
  /** By the worker's clock. */
  readonly failedAt: Date;
}

/** A decoded message can take a hundred times its size, and that may be the very reason that it is here. */
const MAX_EAGER_BYTES = 256 * 1024;

/** Reads the dead letters of one page. Past its first bytes, a message is decoded only when asked for, and not kept. */
export function deadLetterReader<T>({
  queue: { topic },
  decode,
  mayHoldSecrets,
}: QueueSource<T>): (packet: Packet) => DeadLetter<T> {
  let bytes = 0;
  let latest: { body: Uint8Array; message: T | undefined } | undefined;

  function messageOf(body: Uint8Array): T | undefined {
    if (latest?.body === body) return latest.message;
    // The last message is let go first, so that two large ones are never in memory together.
    latest = undefined;
    latest = { body, message: unlessUnreadable(() => decode(body)) };
    return latest.message;
  }

  return (packet) => {
    const { body, headers } = packet;
    const stack = headers?.[Header.stack];
    const isEager = (bytes += body.length) <= MAX_EAGER_BYTES;
    const letter = {
      id: packet.messageId ?? '',
      topic,
      message: isEager ? messageOf(body) : undefined,
      body,
      headers: userHeaders(packet),
      correlationId: packet.correlationId,
      // Release 0.2 stored them with the logins of their URLs.
      reason: hideCredentials(headers?.[Header.reason] ?? ''),
      stack: stack && hideCredentials(stack),
      attempts: numberHeader(packet, Header.attempt) ?? 1,
      failedAt: new Date(numberHeader(packet, Header.failedAt) ?? 0),
    };
    if (!isEager) Object.defineProperty(letter, 'message', { get: () => messageOf(body) });
    return hideBodyFromInspect(letter, mayHoldSecrets);
  };
}
