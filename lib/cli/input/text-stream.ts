import { readSafely } from '../../util/error-text.js';
import { createTextDecoder, MIXED_ENCODINGS, mixesEncodings, UNREADABLE } from '../../util/text-file.js';

/** Thrown after all the text that could be read. */
export class NotUnicode extends Error {}

/** Decodes UTF-8 or UTF-16 piece by piece, up to the first byte that is neither. */
export async function* decodeStream(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  const decoder = createTextDecoder();
  // Valid UTF-8 may hold a U+FFFD of its own, which is data like any other.
  const validator = new TextDecoder('utf-8', { fatal: true });
  let isUtf8 = true;
  function* checked(text: string, chunk?: Buffer): Generator<string> {
    isUtf8 &&= readSafely(() => validator.decode(chunk, { stream: chunk !== undefined }), undefined) !== undefined;
    const end = isUtf8 ? -1 : text.indexOf(UNREADABLE);
    yield end < 0 ? text : text.slice(0, end);
    if (end >= 0) throw new NotUnicode();
  }
  let isFirst = true;
  for await (const chunk of chunks) {
    if (isFirst && mixesEncodings(chunk)) throw new Error(MIXED_ENCODINGS);
    isFirst = false;
    yield* checked(decoder.write(chunk), chunk);
  }
  yield* checked(decoder.end() ?? '');
}
