// The traffic logger's bodies, laid out as Python's logger prints them. None holds a control character.
import { stringifyLikePython } from './json/stringify.js';
import type { Message, Result } from './message.js';
import { messageToJson } from './protojson/to-json.js';
import { ReturnCode } from './result-init.js';
import { escapeControls } from './text.js';

const BYTE_ESCAPES: Readonly<Record<string, string>> = { '\t': '\\t', '\n': '\\n', '\r': '\\r', '\\': '\\\\' };

/** One line of JSON with the declared field names, defaults included, and exact 64-bit integers. */
export function describeMessage(message: Message): string {
  return stringifyLikePython(messageToJson(message, { forLog: true }));
}

/** `SUCCESS - <source>`, or `<CODE> - error: [<error>] - <source>`. */
export function describeResult({ source, returnCode, error }: Result): string {
  if (returnCode === ReturnCode.SUCCESS) return `SUCCESS - ${describeMessage(source)}`;
  const code = ReturnCode[returnCode] ?? returnCode;
  return `${code} - error: [${escapeControls(error ?? '')}] - ${describeMessage(source)}`;
}

/** Bytes as Python's `repr` writes them. */
export function describeBytes(bytes: Uint8Array): string {
  const text = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength).toString('latin1');
  const escaped = text.replace(
    /[^ -~]|\\/g,
    (char) => BYTE_ESCAPES[char] ?? `\\x${char.charCodeAt(0).toString(16).padStart(2, '0')}`,
  );
  return text.includes("'") && !text.includes('"') ? `b"${escaped}"` : `b'${escaped.replaceAll("'", "\\'")}'`;
}
