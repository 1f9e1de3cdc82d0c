import { checkDepth, MAX_DEPTH } from '../fault.js';

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
// Brackets differ from braces by this one bit.
const BRACE_BIT = 0x20;
const OPEN = 0x7b;
const CLOSE = 0x7d;

/**
 * Returns JSON text unless it nests too deep. `JSON.parse` has no limit, and what it builds from such text would
 * overflow the stack of whatever walks it next.
 */
export function checkNesting(text: string): string {
  if (text.length <= MAX_DEPTH || count(text, '[') + count(text, '{') <= MAX_DEPTH) return text;
  let depth = 0;
  for (let index = 0; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code === QUOTE) index = endOfString(text, index);
    else if ((code | BRACE_BIT) === OPEN) checkDepth(++depth);
    else if ((code | BRACE_BIT) === CLOSE) depth--;
  }
  return text;
}

/** Stops counting just past the limit. It is much faster than the scan, and spares most texts from it. */
function count(text: string, char: string): number {
  let found = 0;
  for (let at = text.indexOf(char); at >= 0 && found <= MAX_DEPTH; at = text.indexOf(char, at + 1)) found++;
  return found;
}

function endOfString(text: string, start: number): number {
  let index = start + 1;
  for (; index < text.length; index++) {
    const code = text.charCodeAt(index);
    if (code === QUOTE) break;
    if (code === BACKSLASH) index++;
  }
  return index;
}
