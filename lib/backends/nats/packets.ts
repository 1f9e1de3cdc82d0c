import type { Packet } from '../../transport/connection.js';
import { PlainPacket } from '../../transport/packet.js';
import type { Received } from './frame-reader.js';

const MARK_PREFIX = 'pb-nats-';

/** The transport's own headers, which no receiver sees. Their names and meanings are stored, so none may change. */
export const Mark = {
  /** Not a new task or broadcast, so listeners skip it. */
  copy: 'pb-nats-copy',
  /** A copy of a packet that a worker held and gave back. */
  released: 'pb-nats-released',
  /** A task's result that was sent on its core subject alone, and so is not Python's mirror of a stored one. */
  result: 'pb-nats-result',
  delay: 'pb-nats-delay',
  destination: 'pb-nats-destination',
  /** The server stores only one message with this id, so a move can be repeated. */
  once: 'Nats-Msg-Id',
  stream: 'Nats-Expected-Stream',
  lastSequence: 'Nats-Expected-Last-Subject-Sequence',
} as const;

export type Marks = Partial<Record<(typeof Mark)[keyof typeof Mark], string>>;

export const COPY_MARKS: Readonly<Marks> = { [Mark.copy]: '1' };

interface Unpacked {
  readonly packet: Packet;
  readonly marks: Marks | undefined;
}

/** What the server tells about a stored message in the subject that acknowledges it. */
export class Receipt {
  constructor(
    readonly redelivered: boolean,
    /** In the stream. */
    readonly sequence: number,
    /** Rises by one with each delivery of the consumer, to whichever client. */
    readonly consumerSequence: number,
    private readonly nanoseconds: string,
  ) {}

  /** By the server's clock, in milliseconds. */
  get storedAt(): number {
    return Number(this.nanoseconds) / 1e6;
  }

  /** Unique to the message, and the same on each delivery. */
  get id(): string {
    return `${this.sequence}-${this.nanoseconds}`;
  }
}

const SHORT_ACK_SUBJECT = /^(?:[^.]*\.){4}(\d+)\.(\d+)\.(\d+)\.(\d+)\.[^.]*$/;
const LONG_ACK_SUBJECT = /^(?:[^.]*\.){6}(\d+)\.(\d+)\.(\d+)\.(\d+)\./;

// Most messages carry a UUID and nothing else, and get a short path. The range from - to f holds every character of a
// UUID, and none that breaks a header line. A single range matches several times faster than [0-9a-f-].
const ID_ONLY = 'NATS/1.0\r\nmessage_id: ';
const ID_ONLY_BLOCK = /^NATS\/1\.0\r\nmessage_id: [\x2d-\x66]+\r\n\r\n$/;
const SAFE_ID = /^[\x2d-\x66]+$/;
const PRINTABLE = /^[!-~]([ -~]*[!-~])?$/;
// Python takes a reply subject for the correlation id, and echoes it.
const REPLY_SUBJECT = /^(\$JS\.ACK|_INBOX|_PROTOBUNNY)\./;
const ENCODED_WORD = /^=\?utf-8\?b\?([A-Za-z0-9+/=]*)\?=$/;
// NATS 2.9 looks for its own headers anywhere in the block, even inside another name or a value.
const SERVER_PREFIX = 'Nats-';
const ESCAPED_SERVER_PREFIX = 'Nats%2D';

/** The header block for a packet; `undefined` when there is nothing to carry. */
export function pack({ headers, messageId, correlationId }: Packet, marks?: Marks): string | undefined {
  const isIdOnly = !marks && !headers && correlationId === undefined && SAFE_ID.test(messageId ?? '');
  if (isIdOnly) return `${ID_ONLY}${messageId}\r\n\r\n`;
  let lines = '';
  for (const name in marks) lines += `${name}: ${marks[name as keyof Marks]}\r\n`;
  if (messageId !== undefined) lines += `message_id: ${encode(messageId)}\r\n`;
  if (correlationId !== undefined) lines += `correlation_id: ${encode(correlationId)}\r\n`;
  for (const name in headers) {
    if (!PRINTABLE.test(name) || /[ :]/.test(name)) {
      throw new Error(`NATS cannot carry a header named ${JSON.stringify(name)}. Use letters, digits and _ . -`);
    }
    lines += `${name.replaceAll(SERVER_PREFIX, ESCAPED_SERVER_PREFIX)}: ${encode(headers[name]!)}\r\n`;
  }
  return lines === '' ? undefined : `NATS/1.0\r\n${lines}\r\n`;
}

/** Never throws: a line that is no header is skipped. */
export function unpack(block: string, body: Uint8Array): Unpacked {
  if (ID_ONLY_BLOCK.test(block)) {
    const messageId = block.slice(ID_ONLY.length, -4);
    return { packet: new PlainPacket(body, undefined, messageId), marks: undefined };
  }
  let headers: Record<string, string> | undefined;
  let marks: Marks | undefined;
  let messageId: string | undefined;
  let correlationId: string | undefined;
  let end = block.indexOf('\r\n');
  while (end >= 0) {
    const start = end + 2;
    end = block.indexOf('\r\n', start);
    const colon = block.indexOf(':', start);
    if (colon <= start || colon > end) continue;
    const name = block.slice(start, colon);
    const value = block.slice(colon + 1, end).trim();
    if (name === 'message_id') messageId = decode(value);
    else if (name === 'correlation_id') correlationId = REPLY_SUBJECT.test(value) ? undefined : decode(value);
    else if (name.startsWith(MARK_PREFIX)) (marks ??= {})[name as keyof Marks] = value;
    else if (!name.startsWith(SERVER_PREFIX) && /^[!-~]+$/.test(name)) {
      (headers ??= {})[name.replaceAll(ESCAPED_SERVER_PREFIX, SERVER_PREFIX)] = decode(value);
    }
  }
  return { packet: new PlainPacket(body, headers, messageId, correlationId), marks };
}

/** For a message that JetStream's API returned, in base64. */
export function unpackStored({ hdrs = '', data = '' }: { hdrs?: string; data?: string }): Unpacked {
  return unpack(Buffer.from(hdrs, 'base64').toString(), Buffer.from(data, 'base64'));
}

export function withId(packet: Packet, id: string): Packet {
  return packet.messageId === undefined ? { ...packet, messageId: id } : packet;
}

/** The status of a message that the server itself sent, such as 503 for a request that nobody listens to. */
export function statusOf({ headers }: Received): number | undefined {
  const status = /^NATS\/1\.0 (\d{3})/.exec(headers)?.[1];
  return status === undefined ? undefined : Number(status);
}

/**
 * Between nodes, a delivery's ack subject has `@` and the message's subject appended. Up to 2.11.1, the next node cuts
 * at the last `@`. The subject of a group's queue has an `@` of its own, so a part is left over, which this removes.
 */
export function cleanReply(reply: string): string {
  const end = reply.indexOf('@', reply.indexOf('@') + 1);
  return end < 0 ? reply : reply.slice(0, end);
}

/** Reads `$JS.ACK[.<domain>.<account>].<stream>.<consumer>.<deliveries>.<sequence>.<delivery>.<nanoseconds>.<_>`. */
export function receiptOf(reply: string): Receipt {
  const [, deliveries, sequence, delivery, time] = SHORT_ACK_SUBJECT.exec(reply) ?? LONG_ACK_SUBJECT.exec(reply) ?? [];
  return new Receipt(deliveries !== '1', Number(sequence), Number(delivery), String(time));
}

/** What a header line would not carry unchanged travels as an RFC 2047 word. */
function encode(text: string): string {
  const plain =
    PRINTABLE.test(text) && !text.startsWith('=?') && !text.includes(SERVER_PREFIX) && !REPLY_SUBJECT.test(text);
  return plain ? text : `=?utf-8?b?${Buffer.from(text).toString('base64')}?=`;
}

function decode(value: string): string {
  const base64 = value.startsWith('=?') ? ENCODED_WORD.exec(value)?.[1] : undefined;
  return base64 === undefined ? value : Buffer.from(base64, 'base64').toString();
}
