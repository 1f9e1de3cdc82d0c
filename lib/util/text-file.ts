import { readFileSync } from 'node:fs';
import iconv from 'iconv-lite';

/** U+FFFD, which stands in the text for bytes that were neither UTF-8 nor UTF-16. */
export const UNREADABLE = '\ufffd';
export const NOT_UNICODE = 'the text is neither UTF-8 nor UTF-16; save it as UTF-8';
export const MIXED_ENCODINGS = "it holds NUL bytes, as after PowerShell's >> added UTF-16 to it; save it as UTF-8";

// The UTF-16 codec uses this default for text with no sign of UTF-16. Its types list only UTF-16 defaults, so the
// tests of files as people save them guard that it takes UTF-8.
const OR_UTF8 = { defaultEncoding: 'utf8' as never };

/** Reads UTF-8 or UTF-16, with or without a byte order mark. */
export function readTextFile(path: string): string {
  return iconv.decode(readFileSync(path), 'utf16', OR_UTF8);
}

/** The same for text that comes in pieces. */
export function createTextDecoder(): iconv.DecoderStream {
  return iconv.getDecoder('utf16', OR_UTF8);
}

/** Whether a file starts as UTF-8 and goes on with NUL bytes. It cannot be read as either encoding. */
export function mixesEncodings(bytes: Buffer): boolean {
  return bytes[0]! < 0xfe && bytes.indexOf(0) > 1;
}
