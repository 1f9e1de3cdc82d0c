import { Footprint, SMALL_INPUT } from '../heap.js';

const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from('"\\,:[]{}');
const MAX_KNOWN_KEYS = 4096;

/**
 * Estimates the memory that a JSON text takes once parsed, and throws where it nests too deep. `JSON.parse` has no
 * limit of its own, and builds all that it has read before it finds an error.
 */
export function jsonFootprint(text: string, maxDepth: number): number {
  let bytes = 0;
  let depth = 0;
  const keys = text.length > SMALL_INPUT ? new Set<string>() : undefined;
  for (let at = 0; at < text.length; at++) {
    const char = text.charCodeAt(at);
    if (char === QUOTE) {
      const start = at;
      at = endOfString(text, at) - 1;
      const isKey = keys !== undefined && text.charCodeAt(at + 1) === COLON;
      if (!isKey) bytes += Footprint.boxed + at - start;
      else if (isNew(text.slice(start, at), keys)) bytes += Footprint.newKey + at - start;
    } else if (char === COMMA || char === COLON) {
      bytes += Footprint.slot;
    } else if (char === OPEN_LIST || char === OPEN_OBJECT) {
      bytes += char === OPEN_LIST ? Footprint.array : Footprint.record;
      if (++depth > maxDepth) throw new Error(`nested more than ${maxDepth} levels deep`);
    } else if (char === CLOSE_LIST || char === CLOSE_OBJECT) {
      depth--;
    }
  }
  return bytes;
}

/** The parser shares one copy of each key among all objects. */
function isNew(key: string, known: Set<string>): boolean {
  if (known.has(key)) return false;
  if (known.size < MAX_KNOWN_KEYS) known.add(key);
  return true;
}

/** The position after the string that opens at `start`. A regular expression would overflow on a million escapes. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); end >= 0; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text.charCodeAt(end - 1 - backslashes) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) return end + 1;
  }
  return text.length;
}
