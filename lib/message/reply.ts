// A typed reply travels as ProtoJSON in a result's `returnValue`, where Python can read it.
import { errorText } from '../util/error-text.js';
import { isMessage, typeOf } from './brands.js';
import { DecodeError, EncodeError } from './errors.js';
import { describeValue } from './fault.js';
import type { JsonValue } from './json/types.js';
import type { Message } from './message.js';
import type { MessageType } from './types.js';

export function replyTypeOf(type: MessageType): MessageType | undefined {
  return type.$schema.reply?.();
}

/** @throws EncodeError unless `reply` is a valid message of the type that `source` is answered with. */
export function writeReply(source: Message, reply: unknown): JsonValue {
  const { typeName } = declaredReply(source, EncodeError);
  if (!isMessage(reply) || reply.$typeName !== typeName) {
    throw new EncodeError(
      `${source.$typeName} is answered with a ${typeName} message, but got ${describeValue(reply)}. ` +
        `Return new ${typeName.slice(typeName.lastIndexOf('.') + 1)}({ … }).`,
    );
  }
  // Only the binary form checks the values.
  reply.toBinary();
  return reply.toJSON();
}

/** Unknown fields are skipped, as the worker may have a newer schema. */
export function readReply(source: Message, returnValue: JsonValue | undefined): Message {
  const type = declaredReply(source, DecodeError);
  // A result that was made in this process may hold the message itself.
  const json = isMessage(returnValue) ? writeReply(source, returnValue) : returnValue;
  try {
    return type.fromJSON(json, { ignoreUnknownFields: true });
  } catch (error) {
    const reason = returnValue === undefined ? 'it is empty' : errorText(error);
    throw new DecodeError(
      `The reply to ${source.$typeName} is not a ${type.typeName}: ${reason}. Check what its handler returns.`,
    );
  }
}

function declaredReply(source: Message, Fault: new (text: string) => Error): MessageType {
  const type = replyTypeOf(typeOf(source));
  if (type) return type;
  throw new Fault(`${source.$typeName} names no reply. Set option (protobunny.message).reply, or use returnValue.`);
}
