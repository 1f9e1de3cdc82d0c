import { RESULT } from './brands.js';
import { toSafeJson } from './json/safe.js';
import type { JsonInput, JsonObject, JsonValue } from './json/types.js';
import type { Message } from './message.js';

/** How the handling of a message went. */
export enum ReturnCode {
  MSG_FAILURE = 0,
  FAILURE = 1,
  IN_PROGRESS = 2,
  SUCCESS = 3,
  PENDING = 4,
}

/** What `message.makeResult()` takes. */
export interface ResultInit {
  /** `SUCCESS` by default, or `FAILURE` if an `error` is given. */
  returnCode?: ReturnCode | undefined;
  returnValue?: JsonInput | undefined;
  error?: string | undefined;
}

/** The outcome of handling a message, together with that message. */
export class Result<T extends Message = Message> {
  /** The message that this result answers. */
  readonly source: T;
  readonly returnCode: ReturnCode;
  readonly returnValue: JsonValue | undefined;
  /** Why the handling failed. */
  readonly error: string | undefined;

  constructor(source: T, { returnCode, returnValue, error }: ResultInit = {}) {
    this.source = source;
    this.returnCode = returnCode ?? (error ? ReturnCode.FAILURE : ReturnCode.SUCCESS);
    this.returnValue = returnValue as JsonValue | undefined;
    this.error = error;
  }

  static {
    Object.defineProperty(this.prototype, RESULT, { value: true });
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
