import type { JsonInput } from './json/types.js';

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
