// What `String()` and a template literal make of a message. It is used in error texts, so it never throws.
import { readSafely } from '../../util/error-text.js';
import { classOf } from '../brands.js';
import { stringifyJson } from '../json/stringify.js';
import type { JsonValue } from '../json/types.js';
import { messageToJson } from '../protojson/to-json.js';
import { codeName, type ResultFields } from '../result-init.js';
import type { Encodable } from '../schema.js';
import { escapeControls } from '../text.js';
import { redactJson, redactReturnValue } from './redact-json.js';

export function messageText(message: Encodable): string {
  return `${message.$typeName} ${textOf(() => redactJson(classOf(message), messageToJson(message, {}), []))}`;
}

export function resultText({ source, returnCode, returnValue, error }: ResultFields): string {
  const value =
    returnValue === undefined
      ? ''
      : ` ${textOf(() => redactReturnValue(classOf(source), returnCode, returnValue, []))}`;
  const reason = error === undefined ? '' : ` (${escapeControls(error)})`;
  return `${codeName(returnCode)}${reason}${value} of ${messageText(source)}`;
}

function textOf(json: () => JsonValue): string {
  return readSafely(() => escapeControls(stringifyJson(json())), '(with a value that does not fit its type)');
}
