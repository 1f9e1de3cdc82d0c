import type { JsonInput, JsonObject, JsonValue } from './json/types.js';
import type { Message } from './message.js';
import type { MessageSchema } from './schema.js';

/** A generated message class. */
export interface MessageType<T extends Message = Message> {
  /** Takes any of its fields. */
  new (init?: never): T;
  /** The full proto name, such as `shop.Outer.Inner`. */
  readonly typeName: string;
  /** For the codec. */
  readonly $schema: MessageSchema;
  /** Reads the protobuf encoding. */
  fromBinary(bytes: Uint8Array): NoInfer<T>;
  /** Reads a parsed ProtoJSON value. */
  fromJSON(json: unknown, options?: FromJsonOptions): NoInfer<T>;
}

/** A generated `index.ts`, imported with `import * as`: one proto package, or the root that holds them all. */
export interface MessagePackage {
  /** The proto package; empty for the root. */
  readonly $package: string;
}

/** Any message of a package, of its subpackages, or nested in one of those. */
export type MessageOf<P> = MessagePackage extends P
  ? Message
  : Exclude<MessagesIn<P, []>, { $typeName: `google.protobuf.${string}` | 'commons.JsonContent' | 'results.Result' }>;

/** The messages under a package or class. The depth keeps the compiler from recursing for ever. */
type MessagesIn<Scope, Depth extends unknown[]> = Depth['length'] extends 10
  ? Message
  : { [K in keyof Scope]: MessagesAt<Scope[K], [...Depth, unknown]> }[keyof Scope];

/** The messages of one export. */
type MessagesAt<Member, Depth extends unknown[]> =
  Member extends MessageType<infer T>
    ? T | MessagesIn<Member, Depth>
    : Member extends MessagePackage
      ? MessagesIn<Member, Depth>
      : never;

/** What the constructor of message `T` takes: any of its fields, with plain objects for nested messages. */
export type MessageInit<T> = {
  readonly [
    K in keyof T as K extends `$reply${string}` ? never : T[K] extends (...args: never) => unknown ? never : K
  ]?: FieldInit<T[K]> | undefined;
};

/** What a constructor takes for a field. */
type FieldInit<V> = JsonValue extends V ? JsonInput : ValueInit<V>;

/** The same, for a field that is not JSON. */
type ValueInit<V> = V extends bigint
  ? bigint | number | string
  : V extends string | number | boolean | Uint8Array | undefined
    ? V
    : V extends Message
      ? V | MessageInit<V> | (V['$typeName'] extends 'google.protobuf.Timestamp' ? Date : never)
      : V extends (infer Item)[]
        ? readonly FieldInit<Item>[] | TypedList<Item>
        : JsonObject extends V
          ? object
          : { readonly [K in keyof V]: FieldInit<V[K]> };

/** A typed array in place of a list of numbers. */
type TypedList<Item> = Item extends number | bigint ? ArrayBufferView & ArrayLike<Item> : never;

/** Options of `message.toJSON()`. */
export interface ToJsonOptions {
  /** The types that a `google.protobuf.Any` may hold. */
  types?: readonly MessageType[];
  /** Throw on what ProtoJSON cannot express, instead of writing the nearest readable form. */
  strict?: boolean;
}

/** Options of `Type.fromJSON()`. */
export interface FromJsonOptions {
  /** The types that a `google.protobuf.Any` may hold. */
  types?: readonly MessageType[];
  /** Skip unknown keys and enum names instead of throwing. */
  ignoreUnknownFields?: boolean;
}
