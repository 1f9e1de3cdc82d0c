const MAX_DECODED_BYTES = 256 * 1024;
const MAX_CHARACTERS = 4_000;

export function clip(text: string, length = MAX_CHARACTERS): string {
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/** A body as text of bounded length, made at bounded cost. */
export function preview(body: Uint8Array, describe: (body: Uint8Array) => string): string {
  if (body.length > MAX_DECODED_BYTES) return `(${body.length.toLocaleString('en')} bytes: too large to show)`;
  return clip(describe(body));
}
