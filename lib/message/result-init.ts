import type { JsonInput, JsonValue } from './json/types.js';
import type { Encodable } from './schema.js';

/** How the handling of a message went. */
export enum ReturnCode {
  /** Python's zero value. A requester takes it as a failure. */
  MSG_FAILURE = 0,
  /** It failed for good, and `error` says why. */
  FAILURE = 1,
  /** A report from `ctx.progress`; the outcome follows. */
  IN_PROGRESS = 2,
  /** It was handled. */
  SUCCESS = 3,
  /** Accepted, and not started yet. */
  PENDING = 4,
}

/** The number itself, for a code that this version does not know. */
export function codeName(code: ReturnCode): string | number {
  return ReturnCode[code] ?? code;
}

/** A `Result`, for the files that it is built on and that cannot import it. */
export interface ResultFields {
  readonly source: Encodable;
  readonly returnCode: ReturnCode;
  readonly returnValue: JsonValue | undefined;
  readonly error: string | undefined;
}

/** What `message.makeResult()` takes. */
export interface ResultInit<Reply = unknown> {
  /** `SUCCESS` by default, or `FAILURE` if an `error` is given. */
  returnCode?: ReturnCode | undefined;
  /** Any JSON value. */
  returnValue?: JsonInput | undefined;
  /** In place of `returnValue`, where the schema names a `reply`. */
  reply?: Reply | undefined;
  /** Why the handling failed. */
  error?: string | undefined;
}
