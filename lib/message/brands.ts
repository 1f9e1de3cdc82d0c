// Registered symbols stand in for `instanceof`, which fails when a process loads both builds of the library.
import type { Message } from './message.js';
import type { Result } from './result.js';
import type { MessagePackage, MessageType } from './types.js';

export const MESSAGE = Symbol.for('protobunny.message');
export const RESULT = Symbol.for('protobunny.result');
/** On a message: the encoded fields that its schema does not know. Enumerable, so that a spread keeps them. */
export const UNKNOWN_FIELDS = Symbol.for('protobunny.unknownFields');
/** On a message: the plain fields that its constructor was not given. */
export const OMITTED_FIELDS = Symbol.for('protobunny.omittedFields');

/** Whether the value is an instance of a generated message class. */
export function isMessage(value: unknown): value is Message {
  return typeof value === 'object' && value !== null && MESSAGE in value;
}

/** Whether the value is a generated message class. */
export function isMessageType(value: unknown): value is MessageType {
  return typeof value === 'function' && '$schema' in value && isMessage(value.prototype);
}

/** Whether the value is a generated package index, or the root index. */
export function isMessagePackage(value: unknown): value is MessagePackage {
  return typeof value === 'object' && value !== null && '$package' in value && typeof value.$package === 'string';
}

/** Whether the value is a `Result`. */
export function isResult(value: unknown): value is Result {
  return typeof value === 'object' && value !== null && RESULT in value;
}

/** The class of a message. */
export function typeOf<T extends Message>(message: T): MessageType<T> {
  return message.constructor as MessageType<T>;
}
