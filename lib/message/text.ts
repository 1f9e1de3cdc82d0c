import { isUtf8 } from 'node:buffer';

const CONTROLS = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu;
const SHORT_ESCAPES: Readonly<Record<string, string>> = { '\t': '\\t', '\n': '\\n', '\r': '\\r' };

/** The text of a file as an editor saved it: UTF-8 or UTF-16, with or without a byte order mark, or else Latin-1. */
export function decodeText(bytes: Uint8Array): string {
  const buffer = Buffer.from(bytes);
  const encoding = utf16Of(buffer);
  if (encoding) {
    const units = buffer.subarray(0, buffer.length - (buffer.length % 2));
    return (encoding === 'utf-16be' ? units.swap16() : units).toString('utf16le').replace(/^\ufeff/, '');
  }
  const body = buffer[0] === 0xef && buffer[1] === 0xbb && buffer[2] === 0xbf ? buffer.subarray(3) : buffer;
  return body.toString(isUtf8(body) ? 'utf8' : 'latin1');
}

/** Without a mark, UTF-16 shows by the zero half of its first character, which is ASCII in a source file. */
export function utf16Of([first, second]: Uint8Array): 'utf-16le' | 'utf-16be' | undefined {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || (first === 0 && Boolean(second)) ? 'utf-16be' : undefined;
}

/** A character as `\uXXXX`. */
export function unicodeEscape(char: string): string {
  return `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** Escapes what would break a line, steer a terminal or reorder the text around it. */
export function escapeControls(text: string): string {
  return text.replace(CONTROLS, (char) => SHORT_ESCAPES[char] ?? unicodeEscape(char));
}
