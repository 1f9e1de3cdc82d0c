import { RESULT, typeOf } from './brands.js';
import { DecodeError } from './errors.js';
import { toSafeJson } from './json/safe.js';
import type { JsonInput, JsonObject, JsonValue } from './json/types.js';
import type { Message } from './message.js';
import { readReply, replyTypeOf, writeReply } from './reply.js';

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
    Object.defineProperty(this.prototype, RESULT, { value: true });
  }

  /**
   * The answer, as the type that the schema names as `reply`.
   * @throws DecodeError if the result is no SUCCESS, or holds something else.
   */
  get reply(): T['$reply'] {
    if (this.returnCode === ReturnCode.SUCCESS) return readReply(this.source, this.returnValue);
    const outcome = `${ReturnCode[this.returnCode] ?? this.returnCode}${this.error ? ` (${this.error})` : ''}`;
    throw new DecodeError(
      `This result of ${this.source.$typeName} is ${outcome}, so it has no reply. Check returnCode.`,
    );
  }

  /** The result as JSON, with the source in ProtoJSON and the code by name. */
  toJSON(): JsonObject {
    return {
      source: this.source.toJSON(),
      returnCode: ReturnCode[this.returnCode] ?? this.returnCode,
      ...(this.returnValue !== undefined && { returnValue: toSafeJson(this.returnValue) }),
      ...(this.error !== undefined && { error: this.error }),
    };
  }
}

/** @throws DecodeError if a SUCCESS lacks the reply that its source's schema names. */
export function checkReply({ source, returnCode, returnValue }: Result): void {
  if (returnCode !== ReturnCode.SUCCESS || !replyTypeOf(typeOf(source))) return;
  readReply(source, returnValue);
}
