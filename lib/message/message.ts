// A message makes results, and a result holds its message, so the two share a file.
import { inspect } from 'node:util';
import { classOf, MESSAGE, RESULT } from './brands.js';
import { decodeMessage, encodeMessage, initMessage } from './codec/codec.js';
import { DecodeError } from './errors.js';
import type { MessageInit } from './init.js';
import { toSafeJson } from './json/safe.js';
import type { JsonObject, JsonValue } from './json/types.js';
import { messageFromJson } from './protojson/from-json.js';
import type { FromJsonOptions, ToJsonOptions } from './protojson/options.js';
import { messageToJson } from './protojson/to-json.js';
import { inspectMessage, inspectResult } from './render/inspect.js';
import { messageText, resultText } from './render/to-string.js';
import { readReply, replyTypeOf, writeReply } from './reply.js';
import { codeName, ReturnCode, type ResultInit } from './result-init.js';
import type { EncodableType } from './schema.js';

function inspectedAs<T>(show: (object: T) => unknown): PropertyDescriptor {
  return {
    value(this: T) {
      return show(this);
    },
    writable: true,
    configurable: true,
  };
}

/** The base class of generated messages. Without type arguments it stands for any message. */
export abstract class Message<Self = unknown, Name extends string = string> {
  /** The full proto name. It keeps two types of one shape apart, and a `switch` on it narrows a union of messages. */
  declare readonly $typeName: Name;
  /** The type of the schema's `reply`, for the compiler. It has no value. */
  declare readonly $reply?: unknown;

  /** @throws EncodeError on a key that is not a field. Values are checked when the message is encoded. */
  constructor(init?: MessageInit<Self>) {
    initMessage(this, init);
  }

  static {
    Object.defineProperties(this.prototype, {
      [MESSAGE]: { value: true },
      [inspect.custom]: inspectedAs(inspectMessage),
      $typeName: {
        get(this: Message) {
          return classOf(this).typeName;
        },
      },
    });
  }

  /**
   * Reads the protobuf encoding.
   * @throws DecodeError
   */
  static fromBinary<T extends Message>(this: new (init?: never) => T, bytes: Uint8Array): T {
    return decodeMessage(this as EncodableType<T>, bytes);
  }

  /**
   * Reads a parsed ProtoJSON value.
   * @throws DecodeError
   */
  static fromJSON<T extends Message>(this: new (init?: never) => T, json: unknown, options?: FromJsonOptions): T {
    return messageFromJson(this as EncodableType<T>, json, options ?? {});
  }

  /**
   * The protobuf encoding.
   * @throws EncodeError with the path of a field whose value is wrong.
   */
  toBinary(): Uint8Array {
    return encodeMessage(this, false);
  }

  /** The ProtoJSON value, with JsonContent inline. */
  toJSON(options?: ToJsonOptions): JsonValue {
    // JSON.stringify passes the property name here.
    return messageToJson(this, typeof options === 'object' ? options : {});
  }

  /** Its type and its JSON on one line, without its secrets. */
  toString(): string {
    return messageText(this);
  }

  /** A result that answers this message. Return it from a handler, or pass it to `publishResult`. */
  makeResult(init?: ResultInit<this['$reply']>): Result<this> {
    return new Result(this, init);
  }
}

/** The outcome of handling a message, together with that message. */
export class Result<T extends Message = Message> {
  /** The message that this result answers. */
  readonly source: T;
  /** How it went. */
  readonly returnCode: ReturnCode;
  /** What the handler answered. */
  readonly returnValue: JsonValue | undefined;
  /** Why the handling failed. */
  readonly error: string | undefined;

  constructor(source: T, { returnCode, returnValue, reply, error }: ResultInit<T['$reply']> = {}) {
    this.source = source;
    this.returnCode = returnCode ?? (error ? ReturnCode.FAILURE : ReturnCode.SUCCESS);
    this.returnValue = reply === undefined ? (returnValue as JsonValue | undefined) : writeReply(source, reply);
    this.error = error;
  }

  static {
    Object.defineProperties(this.prototype, {
      [RESULT]: { value: true },
      [inspect.custom]: inspectedAs(inspectResult),
    });
  }

  /**
   * The answer, as the type that the schema names as `reply`.
   * @throws DecodeError if the result is no SUCCESS, or holds something else.
   */
  get reply(): T['$reply'] {
    if (this.returnCode === ReturnCode.SUCCESS) return readReply(this.source, this.returnValue);
    const outcome = `${codeName(this.returnCode)}${this.error ? ` (${this.error})` : ''}`;
    throw new DecodeError(
      `This result of ${this.source.$typeName} is ${outcome}, so it has no reply. Check returnCode.`,
    );
  }

  /** Its code, its error or value, and its source on one line, without their secrets. */
  toString(): string {
    return resultText(this);
  }

  /** The result as JSON, with the source in ProtoJSON and the code by name. */
  toJSON(): JsonObject {
    return {
      source: this.source.toJSON(),
      returnCode: codeName(this.returnCode),
      ...(this.returnValue !== undefined && { returnValue: toSafeJson(this.returnValue) }),
      ...(this.error !== undefined && { error: this.error }),
    };
  }
}

/** @throws DecodeError if a SUCCESS lacks the reply that its source's schema names. */
export function checkReply({ source, returnCode, returnValue }: Result): void {
  if (returnCode !== ReturnCode.SUCCESS || !replyTypeOf(classOf(source))) return;
  readReply(source, returnValue);
}
