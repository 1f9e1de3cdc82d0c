import { timestampOf } from './codec/values.js';
import { Message } from './message.js';
import { typeOf, type MessageType } from './types.js';

/** The base class of the generated `google.protobuf.Timestamp`. */
export abstract class TimestampMessage<Self, Name extends string> extends Message<Self, Name> {
  /** Since 1970, in UTC. */
  declare seconds: bigint;
  /** From 0 to 999,999,999, also before 1970. */
  declare nanos: number;

  /** The timestamp of a date. Constructors also take a `Date` wherever a field is a timestamp. */
  static fromDate<T>(this: new (init: { seconds: bigint; nanos: number }) => T, date: Date): T {
    return new this(timestampOf(date));
  }

  /** The date, rounded down to the millisecond. */
  toDate(): Date {
    return new Date(Number(this.seconds) * 1000 + Math.floor(this.nanos / 1e6));
  }
}

/** The base class of the generated `google.protobuf.Any`. */
export abstract class AnyMessage<Self, Name extends string> extends Message<Self, Name> {
  /** Ends in the full proto name of the content. */
  declare typeUrl: string;
  /** The protobuf encoding of the content. */
  declare value: Uint8Array;

  /** Wraps a message. */
  static pack<T>(this: new (init: { typeUrl: string; value: Uint8Array }) => T, message: Message): T {
    const typeUrl = `type.googleapis.com/${typeOf(message).typeName}`;
    return new this({ typeUrl, value: new Uint8Array(message.toBinary()) });
  }

  /** The wrapped message, or `undefined` if it is of another type. */
  unpack<T extends Message>(type: MessageType<T>): T | undefined {
    return this.typeUrl.endsWith(`/${type.typeName}`) ? type.fromBinary(this.value) : undefined;
  }
}
