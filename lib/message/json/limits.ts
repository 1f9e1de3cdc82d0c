// Writing and reading share these, so that what is written can be read.

/** For JSON outside a message. Python's parser stops at about the same depth. */
export const MAX_JSON_DEPTH = 1_000;

/** Python's own limit. The time to convert an integer grows faster than its length. */
const MAX_DIGITS = 4300;

export function checkDigits(integer: string): string {
  if (integer.length - (integer.startsWith('-') ? 1 : 0) <= MAX_DIGITS) return integer;
  throw new Error(`an integer has more than ${MAX_DIGITS} digits`);
}
