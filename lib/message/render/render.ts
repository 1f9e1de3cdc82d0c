// Whatever shows a message to people gets it from here, so that no place can forget `debug_redact`.
import { errorText } from '../../util/error-text.js';
import { stringifyJson, stringifyLikePython, stringifySpaced } from '../json/stringify.js';
import type { JsonValue } from '../json/types.js';
import type { Message, Result } from '../message.js';
import { messageToJson } from '../protojson/to-json.js';
import { decodeBody, type BodyType } from '../result-codec.js';
import { codeName, ReturnCode } from '../result-init.js';
import type { EncodableType } from '../schema.js';
import { hasSecrets, mayHoldSecrets, REDACTED, resultMayHoldSecrets } from '../secrets.js';
import { escapeControls } from '../text.js';
import { isMessage, isResult, typeOf } from '../types.js';
import { bytesText, looksLikeProtobuf } from './bytes.js';
import { redactJson, redactReturnValue } from './redact-json.js';

/** A body as it came from a broker. It has no `type` on a topic that the schema lacks. */
export interface Body extends Partial<BodyType> {
  readonly bytes: Uint8Array;
}

interface RenderOptions {
  /** The schema at hand, for the content of an `Any`. */
  readonly types?: readonly EncodableType[];
  /** Show secrets too. */
  readonly reveal?: boolean | undefined;
  /** Escape all but ASCII in a message's text, as Python's logger does. */
  readonly asciiOnly?: boolean | undefined;
  /** End a result's text with ` -> <returnValue>`. */
  readonly withReturnValue?: boolean;
}

/** Each form is made when it is asked for. */
export interface Rendering {
  /** One line with no control character, laid out as Python's logger prints it. */
  text(): string;
  /** Holds one of `message` (in ProtoJSON), `result` and `base64`. */
  json(): Record<string, unknown>;
}

/** A message, a result or a body for people, with `[REDACTED]` for each secret and for bytes that may hold one. */
export function render(subject: Message | Result | Body, options: RenderOptions = {}): Rendering {
  if (isResult(subject)) return renderResult(subject, options);
  if (!isMessage(subject)) return renderBody(subject, options);
  return {
    text() {
      const json = jsonOf(subject, options, true);
      return options.asciiOnly ? stringifyLikePython(json) : escapeControls(stringifySpaced(json));
    },
    json: () => ({ message: jsonOf(subject, options, false) }),
  };
}

/** Whether a body of this type can have a secret in it. */
export function bodyMayHoldSecrets({ type, isResult }: BodyType): boolean {
  return isResult ? resultMayHoldSecrets(type) : mayHoldSecrets(type);
}

function jsonOf(message: Message, { types = [], reveal }: RenderOptions, forLog: boolean): JsonValue {
  const type = typeOf(message);
  if (!mayHoldSecrets(type)) return messageToJson(message, { forLog });
  // The logger leaves an Any as bytes, unless it must look inside to tell the secrets from the rest.
  const opened = forLog ? types.filter(mayHoldSecrets) : types;
  const json = messageToJson(message, { forLog, types: opened, checksWireTypes: true });
  return reveal ? json : redactJson(type, json, types);
}

function renderResult({ source, returnCode, returnValue, error }: Result, options: RenderOptions): Rendering {
  const code = codeName(returnCode);
  const value = (): JsonValue | undefined =>
    returnValue === undefined || options.reveal
      ? returnValue
      : redactReturnValue(typeOf(source), returnCode, returnValue, options.types ?? []);
  return {
    text() {
      // A log cuts long lines, so the value of a progress report comes before its source.
      if (returnCode === ReturnCode.IN_PROGRESS && returnValue !== undefined && !error) {
        return escapeControls(`${code} ${stringifyJson(value())} - ${render(source, options).text()}`);
      }
      const outcome = returnCode === ReturnCode.SUCCESS ? code : `${code} - error: [${error ?? ''}]`;
      const answer = options.withReturnValue && returnValue !== undefined ? ` -> ${stringifyJson(value())}` : '';
      return escapeControls(`${outcome} - ${render(source, options).text()}${answer}`);
    },
    json: () => ({ result: { returnCode: code, returnValue: value(), error, source: jsonOf(source, options, false) } }),
  };
}

function renderBody({ bytes, type, isResult }: Body, options: RenderOptions): Rendering {
  const { types = [], reveal } = options;
  // Protobuf that we cannot read was written with another schema, which may have secrets that ours lacks.
  const hides = (isSuspect: boolean): boolean => !reveal && bytes.length > 0 && (isSuspect || looksLikeProtobuf(bytes));
  if (!type) {
    const isHidden = hides(types.some(hasSecrets));
    return renderBytes(bytes, isHidden, isHidden ? 'No type at hand has this topic' : undefined);
  }
  const inForm = <Form>(pick: (rendering: Rendering) => Form): Form => {
    try {
      return pick(render(decodeBody({ type, isResult }, bytes), options));
    } catch (error) {
      return pick(renderBytes(bytes, hides(bodyMayHoldSecrets({ type, isResult })), errorText(error)));
    }
  };
  return { text: () => inForm((each) => each.text()), json: () => inForm((each) => each.json()) };
}

function renderBytes(bytes: Uint8Array, isHidden: boolean, error: string | undefined): Rendering {
  return {
    text: () => (isHidden ? escapeControls(`${REDACTED} (${error})`) : bytesText(bytes)),
    json: () => ({ base64: isHidden ? REDACTED : Buffer.from(bytes).toString('base64'), error }),
  };
}
