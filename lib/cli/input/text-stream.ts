import { isUtf8 } from 'node:buffer';
import { utf16Of } from '../../message/text.js';

/** Thrown after the last line that is sound. The text is in a code page, which would have to be guessed. */
export class NotUnicode extends Error {}

/** Decodes UTF-8 or UTF-16, with or without a byte order mark, piece by piece. */
export async function* decodeStream(chunks: AsyncIterable<Buffer>): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let rest: Buffer = Buffer.alloc(0);
  function* decode(bytes: Buffer, stream: boolean): Generator<string> {
    decoder ??= new TextDecoder(utf16Of(bytes) ?? 'utf-8');
    const isSound = decoder.encoding !== 'utf-8' || isUtf8(bytes);
    yield decoder.decode(isSound ? bytes : soundLinesOf(bytes), { stream });
    if (!isSound) throw new NotUnicode();
  }
  for await (const chunk of chunks) {
    const bytes = Buffer.concat([rest, chunk]);
    // The last character may be cut short, so it waits for the next piece.
    let end = bytes.length - 1;
    while (end > bytes.length - 4 && (bytes[end]! & 0xc0) === 0x80) end--;
    if (end < 2) end = 0;
    rest = bytes.subarray(end);
    if (end > 0) yield* decode(bytes.subarray(0, end), true);
  }
  yield* decode(rest, false);
}

function soundLinesOf(bytes: Buffer): Buffer {
  const lines = bytes.toString('latin1').split(/(?<=[\r\n])/);
  const unsound = lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1')));
  return bytes.subarray(0, lines.slice(0, unsound).join('').length);
}
