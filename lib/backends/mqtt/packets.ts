import type { IPublishPacket } from 'mqtt';
import type { Packet } from '../../transport/connection.js';
import { PlainPacket } from '../../transport/packet.js';

const MESSAGE_ID = 'message_id';
const REDELIVERED = 'pb-redelivered';
/** Marks a body that only stands in for an empty one. */
const EMPTY = 'pb-empty';
/** Ends the name of a property whose value MQTT would not carry as text. No header name can hold a `;`. */
const BASE64 = ';base64';
/** A broker may drop the connection over these, and Mosquitto does. */
const FORBIDDEN = /[\p{Cc}\p{Noncharacter_Code_Point}]/u;

export const EMPTY_PACKET: Packet = { body: new Uint8Array() };

export interface PublishOptions {
  /** It goes ahead of the publishes that wait in this process. */
  readonly urgent?: boolean;
  readonly redelivered?: boolean;
  readonly retained?: boolean;
  /** The body only stands in for an empty one. */
  readonly isEmpty?: boolean;
}

/** Names and values in turn. */
export function userPropertiesOf(packet: Packet, options?: PublishOptions): string[] {
  const texts: string[] = [];
  if (packet.messageId !== undefined) addProperty(texts, MESSAGE_ID, packet.messageId);
  if (options?.redelivered) texts.push(REDELIVERED, '1');
  if (options?.isEmpty) texts.push(EMPTY, '1');
  for (const name in packet.headers) addProperty(texts, name, packet.headers[name]!);
  return texts;
}

export function packetOf({ payload, properties }: IPublishPacket): Packet {
  let body = payload as Buffer;
  let headers: [string, string][] | undefined;
  let messageId: string | undefined;
  for (const key in properties?.userProperties) {
    const given = properties.userProperties[key]!;
    const text = Array.isArray(given) ? given.at(-1)! : given;
    const encoded = key.endsWith(BASE64);
    const name = encoded ? key.slice(0, -BASE64.length) : key;
    const value = encoded ? Buffer.from(text, 'base64').toString() : text;
    if (name === MESSAGE_ID) messageId = value;
    else if (name === EMPTY) body = body.subarray(0, 0);
    // A name that MQTT forbids can only have come in through a lax broker, and could not be sent on.
    else if (name !== REDELIVERED && !FORBIDDEN.test(name)) (headers ??= []).push([name, value]);
  }
  const correlationId = properties?.correlationData?.toString();
  return new PlainPacket(body, headers && Object.fromEntries(headers), messageId, correlationId);
}

export function wasRedelivered({ dup, properties }: IPublishPacket): boolean {
  return dup || properties?.userProperties?.[REDELIVERED] !== undefined;
}

/** Mosquitto sends a copy for each subscription that matches; a broker may also send one for all of them. */
export function subscriptionIdsOf({ properties }: IPublishPacket): readonly number[] {
  const ids = properties?.subscriptionIdentifier ?? [];
  return Array.isArray(ids) ? ids : [ids];
}

function addProperty(texts: string[], name: string, value: string): void {
  if (FORBIDDEN.test(value)) texts.push(name + BASE64, Buffer.from(value).toString('base64'));
  else texts.push(name, value);
}
