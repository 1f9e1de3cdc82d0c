// Registered symbols stand in for `instanceof`, which fails when a process loads both builds of the library.
import type { Encodable, EncodableType } from './schema.js';

export const MESSAGE = Symbol.for('protobunny.message');
export const RESULT = Symbol.for('protobunny.result');
/** On a message: the encoded fields that its schema does not know. Enumerable, so that a spread keeps them. */
export const UNKNOWN_FIELDS = Symbol.for('protobunny.unknownFields');
/** On a message: the plain fields that its constructor was not given. */
export const OMITTED_FIELDS = Symbol.for('protobunny.omittedFields');

export function isEncodable(value: unknown): value is Encodable {
  return typeof value === 'object' && value !== null && MESSAGE in value;
}

export function classOf(message: Encodable): EncodableType {
  return message.constructor as EncodableType;
}
