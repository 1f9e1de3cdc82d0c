import { createHash, randomUUID } from 'node:crypto';
import type { Message, Options } from 'amqplib';
import { PacketFault } from '../../transport/broker-fault.js';
import type { Headers, Packet } from '../../transport/connection.js';
import { failureHeaders } from '../../transport/dead-lane.js';
import { DroppedHeader } from '../../transport/dropped.js';
import { BROKER_HEADERS, HOLD_HEADER } from './delays.js';
import { checkShortString } from './faults.js';

/** Headers that the broker writes or acts on, and those that steer a delayed packet. */
const RESERVED_HEADER = new RegExp(`^(?:B?CC$|${BROKER_HEADERS}|${HOLD_HEADER})`);
/** Leaves room for the headers of a delay. */
const MAX_HEADER_BYTES = 63 * 1024;
const BYTES_AROUND_HEADER = 6;

const DEATHS = new Map([
  ['delivery_limit', 'RabbitMQ gave it up at the delivery limit of its queue'],
  ['maxlen', 'RabbitMQ dropped it at the length limit of its queue'],
  ['expired', 'RabbitMQ dropped it at the TTL of its queue'],
  ['rejected', 'A worker rejected it'],
]);

/** Python's properties: a 32-digit id, priority 0 and no content type. */
export function propertiesOf(packet: Packet, persistent: boolean, mandatory: boolean): Options.Publish {
  const { headers, messageId, correlationId } = packet;
  if (headers) checkHeaders(headers);
  return {
    persistent,
    mandatory,
    priority: 0,
    headers,
    messageId: messageId === undefined ? newId() : checkShortString('message id', messageId),
    correlationId: correlationId === undefined ? undefined : checkShortString('correlation id', correlationId),
  };
}

export function packetOf(message: Message, makeId: (message: Message) => string = newId): Packet {
  const { content, properties } = message;
  return {
    body: content,
    headers: headersOf(properties.headers),
    messageId: (properties.messageId as string | undefined) || makeId(message),
    correlationId: properties.correlationId as string | undefined,
    replyTo: properties.replyTo as string | undefined,
  };
}

/** What RabbitMQ itself has taken out of a queue gets the headers that a worker would have given it, and its origin. */
export function deadLetterOf(message: Message): Packet {
  const packet = packetOf(message, idFromContent);
  const death = message.properties.headers?.['x-death']?.[0];
  if (!death) return packet;
  const { routingKey } = message.fields;
  // The last step of a delay has its destination as the key.
  const isDelayed = /^protobunny-(due|delay)\./.test(death.queue);
  const reason = isDelayed ? 'Its queue was gone when its delay ended' : (DEATHS.get(death.reason) ?? death.reason);
  const failure = failureHeaders(reason, death.time.value * 1_000);
  const origin: Headers = death.queue.startsWith('amq.gen-')
    ? { [DroppedHeader.topic]: routingKey }
    : { [DroppedHeader.queue]: isDelayed ? routingKey : death.queue };
  // One that was a dead letter already keeps its own reason.
  const own = death.queue.endsWith('~dead') ? packet.headers : undefined;
  return { ...packet, headers: { ...packet.headers, ...failure, ...own, ...origin } };
}

/** An id that is the same in every reading, so that a dead letter stored without one can still be picked. */
function idFromContent({ content, properties }: Message): string {
  const headers = Object.entries(headersOf(properties.headers) ?? {}).sort();
  return createHash('sha256').update(JSON.stringify(headers)).update(content).digest('hex').slice(0, 32);
}

/** Some versions of amqplib cut off a table that is too large, and the broken frame costs the connection. */
function checkHeaders(headers: Headers): void {
  let bytes = 0;
  for (const name in headers) {
    if (RESERVED_HEADER.test(name)) throw new PacketFault(`The header "${name}" is reserved on RabbitMQ. Rename it.`);
    bytes += Buffer.byteLength(checkShortString('header name', name) + headers[name]) + BYTES_AROUND_HEADER;
  }
  if (bytes > MAX_HEADER_BYTES) {
    throw new PacketFault('The headers exceed the 64 KiB that amqplib can send. Move the data into the message.');
  }
}

function newId(): string {
  return randomUUID().replaceAll('-', '');
}

function headersOf(table: Record<string, unknown> | undefined): Headers | undefined {
  let entries: [string, string][] | undefined;
  for (const name in table) {
    if (!RESERVED_HEADER.test(name)) (entries ??= []).push([name, textOf(table[name])]);
  }
  return entries && Object.fromEntries(entries);
}

function textOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return String(value);
  if (Buffer.isBuffer(value)) return value.toString();
  // amqplib wraps timestamps and decimals, to name their type.
  const { '!': type, value: inner } = value as { '!'?: string; value?: unknown };
  if (type !== 'decimal') return type ? textOf(inner) : JSON.stringify(value);
  const { digits, places } = inner as { digits: number; places: number };
  return String(digits / 10 ** places);
}
