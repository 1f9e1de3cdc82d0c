import { MESSAGE, typeOf } from './brands.js';
import { decodeMessage, encodeMessage, initMessage } from './codec/codec.js';
import type { JsonValue } from './json/types.js';
import { messageFromJson } from './protojson/from-json.js';
import { messageToJson } from './protojson/to-json.js';
import { Result, type ResultInit } from './result.js';
import type { FromJsonOptions, MessageInit, MessageType, ToJsonOptions } from './types.js';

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
      $typeName: {
        get(this: Message) {
          return typeOf(this).typeName;
        },
      },
    });
  }

  /**
   * Reads the protobuf encoding.
   * @throws DecodeError
   */
  static fromBinary<T extends Message>(this: new (init?: never) => T, bytes: Uint8Array): T {
    return decodeMessage(this as MessageType<T>, bytes);
  }

  /**
   * Reads a parsed ProtoJSON value.
   * @throws DecodeError
   */
  static fromJSON<T extends Message>(this: new (init?: never) => T, json: unknown, options?: FromJsonOptions): T {
    return messageFromJson(this as MessageType<T>, json, options ?? {});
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

  /** A result that answers this message. Return it from a handler, or pass it to `publishResult`. */
  makeResult(init?: ResultInit<this['$reply']>): Result<this> {
    return new Result(this, init);
  }
}
