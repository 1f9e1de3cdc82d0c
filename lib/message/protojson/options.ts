import type { EncodableType } from '../schema.js';

/** Options of `message.toJSON()`. */
export interface ToJsonOptions {
  /** The types that a `google.protobuf.Any` may hold. */
  types?: readonly EncodableType[];
  /** Throw on what ProtoJSON cannot express, instead of writing the nearest readable form. */
  strict?: boolean;
}

/** Options of `Type.fromJSON()`. */
export interface FromJsonOptions {
  /** The types that a `google.protobuf.Any` may hold. */
  types?: readonly EncodableType[];
  /** Skip unknown keys and enum names instead of throwing. */
  ignoreUnknownFields?: boolean;
}
