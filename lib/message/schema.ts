// The format in which generated code describes its types. It is frozen: keys may be added, never changed.
import type { Violation } from './errors.js';
import type { JsonObject, JsonValue } from './json/types.js';

/** A message as the codec sees it. `Message` is built on the codec, which therefore cannot name it. */
export interface Encodable {
  /** The full proto name. */
  readonly $typeName: string;
  /** The protobuf encoding. */
  toBinary(): Uint8Array;
  /** The ProtoJSON value. */
  toJSON(): JsonValue;
}

/** A message class as the codec sees it. Every `MessageType` is one. */
export interface EncodableType<T extends Encodable = Encodable> {
  /** Takes any of its fields. */
  new (init?: never): T;
  /** The full proto name, such as `shop.Outer.Inner`. */
  readonly typeName: string;
  /** For the codec. */
  readonly $schema: MessageSchema;
  /** Reads the protobuf encoding. */
  fromBinary(bytes: Uint8Array): NoInfer<T>;
}

/** The types that a map key may have. */
export type KeyType = 'bool' | 'string' | `${'int' | 'uint' | 'sint' | 'fixed' | 'sfixed'}${32 | 64}`;

/** The scalar types, as a `.proto` file spells them. */
export type ScalarType = KeyType | 'float' | 'double' | 'bytes';

/** The message types that a field holds as a plain JSON value. */
export type JsonType =
  'commons.JsonContent' | 'google.protobuf.Struct' | 'google.protobuf.Value' | 'google.protobuf.ListValue';

/** Describes an enum. */
export interface EnumSchema {
  /** The full proto name. */
  readonly typeName: string;
  /** Names as declared, in order. Of two names for one number the first is written. */
  readonly values: readonly (readonly [name: string, number: number])[];
  /** What every declared name starts with, and the TypeScript members leave out. */
  readonly prefix?: string;
  /** A closed enum (proto2) holds declared numbers only. Others are kept among the unknown fields. */
  readonly closed?: boolean;
}

/** Describes a field. Syntax, edition and features are already resolved into these flags. */
export interface FieldSchema {
  /** The field number. */
  readonly no: number;
  /** The name as declared. */
  readonly name: string;
  /** The type of the value, of a list's items, or of a map's values. */
  readonly type: ScalarType | JsonType | EnumSchema | EncodableType;
  /** The property, or the case of a oneof, where that is not the name in camelCase. */
  readonly property?: string;
  /** The ProtoJSON key, where that is not the name in camelCase. */
  readonly jsonName?: string;
  /** Makes the field a map with keys of this type. */
  readonly key?: KeyType;
  /** The property of the oneof that the field belongs to. */
  readonly oneof?: string;
  /** A list. */
  readonly repeated?: boolean;
  /** Written packed. Both forms are always read. */
  readonly packed?: boolean;
  /** Declared with explicit presence. */
  readonly optional?: boolean;
  /** A proto2 `required` field: always written. */
  readonly required?: boolean;
  /** The declared default. 64-bit integers, non-finite numbers and bytes (as Latin-1) are strings. */
  readonly default?: string | number | boolean;
  /** A message written as a group, between tags, instead of after its length. */
  readonly delimited?: boolean;
  /** Invalid UTF-8 reads as U+FFFD instead of failing (proto2). */
  readonly lenientUtf8?: boolean;
  /** Declared with `debug_redact`: people are not shown its value. */
  readonly redact?: boolean;
  /** Its `(buf.validate.field)`, as ProtoJSON with the declared names. */
  readonly rules?: JsonObject;
}

/** Describes an extension of the standard rules, such as of `buf.validate.StringRules`. */
export interface PredefinedRule {
  /** The extension's full name. */
  readonly typeName: string;
  /** The full name of the rules that it extends. */
  readonly extendee: string;
  /** Its field number. */
  readonly no: number;
  /** Of its value. It may also name a Duration, a Timestamp or a FieldMask. */
  readonly type: ScalarType;
  /** Its value is a list. */
  readonly repeated: boolean;
  /** Its `(buf.validate.predefined)`. */
  readonly rules: JsonObject;
}

/** Holds a message's encoding to the rules of its type. Returns nothing if it is valid. */
export type Validate = (type: EncodableType, bytes: Uint8Array) => Violation[] | undefined;

/** Describes a message. */
export interface MessageSchema {
  /** The proto package; empty if the file has none. */
  readonly package: string;
  /** The prefix in the package.json of the project that generated it, where that is not the default. */
  readonly projectPrefix?: string;
  /** The other type that maps to this type's topic. Set only where this type's name had to be altered. */
  readonly topicClash?: string;
  /** Overrides the rule that a package named `tasks` holds tasks, and any other broadcasts. */
  readonly kind?: 'task' | 'broadcast' | 'job';
  /** The type that a handler answers with. */
  readonly reply?: () => EncodableType;
  /** The type that a job's handler reports its progress with. */
  readonly progress?: () => EncodableType;
  /** The property that holds a job's key. */
  readonly key?: string;
  /** Set where it has rules, or holds a message that has. */
  readonly validate?: Validate;
  /** Its `(buf.validate.message)`. */
  readonly rules?: JsonObject;
  /** The properties of the oneofs that must be set. */
  readonly requiredOneofs?: readonly string[];
  /** Those that the rules of its fields use. */
  readonly predefinedRules?: readonly PredefinedRule[];
  /** In declaration order. Called on first use, so that types may refer to each other in any order. */
  readonly fields: () => readonly FieldSchema[];
}

/** The name in camelCase, by protoc's rule for JSON names. */
export function camelCase(name: string): string {
  return name.replace(/_+(.?)/g, (_, next: string) => next.toUpperCase());
}

/** A field's key in ProtoJSON. */
export function jsonNameOf({ name, jsonName }: FieldSchema): string {
  return jsonName ?? camelCase(name);
}

/** `c` for `a.b.c`. */
export function shortName(fullName: string): string {
  return fullName.slice(fullName.lastIndexOf('.') + 1);
}
