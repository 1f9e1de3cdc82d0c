// A packet's ids and headers as JSON, for brokers that have no place of their own for them.
import { isRecord } from '../../util/is-record.js';
import type { Packet } from '../connection.js';

export type Metadata = Omit<Packet, 'body'>;

// Most messages carry an id and nothing else, which needs no JSON parser.
export const ID_ONLY = '{"messageId":"';
export const PLAIN_ID = /^[\w-]+$/;

/** JSON, or the empty string when there is nothing to carry. */
export function writeMetadata({ messageId, correlationId, headers }: Packet): string {
  const some = headers && Object.keys(headers).length > 0 ? headers : undefined;
  if (messageId === undefined && correlationId === undefined && !some) return '';
  if (correlationId === undefined && !some && PLAIN_ID.test(messageId!)) return `${ID_ONLY}${messageId}"}`;
  return JSON.stringify({ messageId, correlationId, headers: some });
}

/** `undefined` for anything that `writeMetadata` could not have written. */
export function readMetadata(json: string): Metadata | undefined {
  const id = json.slice(ID_ONLY.length, -2);
  if (json.startsWith(ID_ONLY) && json.endsWith('"}') && PLAIN_ID.test(id)) return { messageId: id };
  let value: unknown;
  try {
    value = JSON.parse(json);
  } catch {
    return undefined;
  }
  if (!isRecord(value)) return undefined;
  const { messageId = '', correlationId = '', headers } = value;
  if (!isText(messageId) || !isText(correlationId)) return undefined;
  return headers === undefined || (isRecord(headers) && Object.values(headers).every(isText)) ? value : undefined;
}

function isText(value: unknown): boolean {
  return typeof value === 'string';
}
