import { Readable } from 'node:stream';
import { JsonSplitter } from '../../lib/cli/input/json-splitter.js';
import { decodeStream, NotUnicode } from '../../lib/cli/input/text-stream.js';

async function split(bytes, size) {
  const chunks = Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
    bytes.subarray(at * size, (at + 1) * size),
  );
  const splitter = new JsonSplitter();
  const values = [];
  for await (const piece of decodeStream(Readable.from(chunks))) values.push(...splitter.add(piece));
  return [...values, ...splitter.add('', true)];
}

const VALUES = ['{"a": "é😀\\"]\\\\", "b": [1, {}]}', '"text"', '12345', '{\r\n}'];

test.each([
  ['JSON Lines', `\ufeff${VALUES.join('\r\n')}`],
  ['an array', `\ufeff[${VALUES.join(',\r\n')}]\r\n`],
])('%s gives the same values wherever it is cut', async (_, text) => {
  const expected = VALUES.map((value, index) => ({ line: index + 1, text: value }));
  for (const bytes of [Buffer.from(text), Buffer.from(text, 'utf16le'), Buffer.from(text, 'utf16le').swap16()]) {
    for (let size = 1; size <= bytes.length; size++) expect(await split(bytes, size)).toEqual(expected);
  }
});

test.each([
  ['[{} {}]', 'a comma is missing'],
  ['[{},]', 'a comma too many'],
  ['[,{}]', 'a comma too many'],
  ['[{}', 'closing ]'],
  ['[{}] {}', 'more after the array'],
])('%s is refused', async (text, problem) => {
  await expect(split(Buffer.from(text), 2)).rejects.toThrow(problem);
});

test('a file that ends inside a character is not Unicode', async () => {
  await expect(split(Buffer.from('{}\n"é').subarray(0, -1), 3)).rejects.toThrow(NotUnicode);
});

test('a U+FFFD that was saved as UTF-8 is data, wherever the file is cut', async () => {
  const text = '{"id": "a long enough \ufffd"}';
  for (let size = 1; size <= 30; size++) expect(await split(Buffer.from(text), size)).toEqual([{ line: 1, text }]);
});

test('UTF-16 that was added to UTF-8 is refused', async () => {
  const saved = Buffer.concat([Buffer.from('{}\n'), Buffer.from('{}\r\n', 'utf16le')]);
  await expect(split(saved, 100)).rejects.toThrow(/NUL bytes.*save it as UTF-8/);
});
