/** A JSON value as it is read. Integers beyond 2^53 are `bigint`; numbers may be `NaN` or infinite. */
export type JsonValue = null | boolean | number | bigint | string | JsonValue[] | JsonObject;

/** A JSON object as it is read. */
export interface JsonObject {
  /** Any key. */
  [key: string]: JsonValue;
}

/** What can be written as JSON: a `JsonValue`, a typed array, an object of any declared type, or one with `toJSON`. */
export type JsonInput = null | boolean | number | bigint | string | object;
