// A typed reply travels as ProtoJSON in a result's `returnValue`, where Python can read it.
import { errorText } from '../util/error-text.js';
import { classOf, isEncodable } from './brands.js';
import { DecodeError, EncodeError } from './errors.js';
import { describeValue } from './fault.js';
import type { JsonInput, JsonValue } from './json/types.js';
import { messageFromJson } from './protojson/from-json.js';
import { checkRules } from './rules/check.js';
import { shortName, type Encodable, type EncodableType } from './schema.js';

export function replyTypeOf(type: EncodableType): EncodableType | undefined {
  return type.$schema.reply?.();
}

/**
 * @throws EncodeError unless `reply` is a message of the type that `source` is answered with.
 * @throws ValidationError
 */
export function writeReply(source: Encodable, reply: unknown): JsonValue {
  return writeAs(declaredReply(source, EncodeError), reply, `${source.$typeName} is answered with`, 'Return');
}

/** Like `writeReply`, for a job's progress. Where the schema names no type for that, any value passes. */
export function writeProgress(source: EncodableType, progress: JsonInput): JsonInput {
  const type = source.$schema.progress?.();
  return type ? writeAs(type, progress, `The progress of ${source.typeName} is`, 'Pass') : progress;
}

function writeAs(type: EncodableType, value: unknown, role: string, verb: string): JsonValue {
  const { typeName } = type;
  if (!isEncodable(value) || value.$typeName !== typeName) {
    throw new EncodeError(
      `${role} a ${typeName} message, but got ${describeValue(value)}. ` + `${verb} new ${shortName(typeName)}({ … }).`,
    );
  }
  // Only the binary form checks the values.
  checkRules(type, value.toBinary());
  return value.toJSON();
}

/** Unknown fields are skipped, as the worker may have a newer schema. */
export function readReply(source: Encodable, returnValue: JsonValue | undefined): Encodable {
  const type = declaredReply(source, DecodeError);
  // A result that was made in this process may hold the message itself.
  const json = isEncodable(returnValue) ? writeReply(source, returnValue) : returnValue;
  let reply: Encodable;
  try {
    reply = messageFromJson(type, json, { ignoreUnknownFields: true });
  } catch (error) {
    const reason = returnValue === undefined ? 'it is empty' : errorText(error);
    throw new DecodeError(
      `The reply to ${source.$typeName} is not a ${type.typeName}: ${reason}. Check what its handler returns.`,
    );
  }
  checkRules(type, reply);
  return reply;
}

function declaredReply(source: Encodable, Fault: new (text: string) => Error): EncodableType {
  const type = replyTypeOf(classOf(source));
  if (type) return type;
  throw new Fault(`${source.$typeName} names no reply. Set option (protobunny.message).reply, or use returnValue.`);
}
