import { execFileSync } from 'node:child_process';
import { DecodeError, EncodeError, parseJson, stringifyJson } from '../../lib/message/index.js';
import { Doc } from '../fixtures/generated/shop/index.js';

const roundTrip = (body) => Doc.fromBinary(new Doc({ body }).toBinary()).body;
const nested = (depth, inner) => Array.from({ length: depth }).reduce((value) => [value], inner);

describe('what encodes as JSON, decodes', () => {
  it.each([
    ['millions of escapes beside a big integer', { id: 2n ** 60n, log: '\n'.repeat(4e6) }],
    ['millions of quotes and backslashes beside NaN', { odd: NaN, log: '\\"'.repeat(2e6) + '\\' }],
    ['brackets and digits in a string', { id: -(2n ** 60n), text: `${'['.repeat(500)} 12345678901234567890 NaN` }],
    ['the longest integers', [10n ** 4300n - 1n, 1n - 10n ** 4300n]],
    ['a big integer at the greatest depth', nested(100, 2n ** 60n)],
  ])('with %s', (_, body) => {
    expect(roundTrip(body)).toEqual(body);
  });

  it('so an integer that no reader takes is refused, with its path', () => {
    const encode = () => new Doc({ body: { n: 10n ** 4300n } }).toBinary();
    expect(encode).toThrow(EncodeError);
    expect(encode).toThrow('shop.Doc.body["n"]: an integer has more than 4300 digits');
  });

  it('also outside a message, up to 1,000 levels', () => {
    const text = stringifyJson(nested(1000, 2n ** 60n));
    expect(stringifyJson(parseJson(text))).toBe(text);
    expect(() => stringifyJson(nested(1001, 0))).toThrow('nested more than 1000 levels');
    expect(() => parseJson(`[${text}]`)).toThrow(DecodeError);
  });
});

it('in a heap of 128 MB, refuses what would fill it, and takes ordinary large messages', () => {
  const output = execFileSync(process.execPath, ['--max-old-space-size=128', 'test/message/small-heap.js']);
  const tooLarge = expect.stringMatching(/^DecodeError: .*40% of this process's heap/);
  expect(JSON.parse(output.toString())).toEqual({
    'empty sub-messages': tooLarge,
    'map entries': tooLarge,
    'packed 64-bit numbers': tooLarge,
    'empty structs in a list value': tooLarge,
    'JSON of empty objects': tooLarge,
    'JSON of ever new keys': tooLarge,
    'JSON of opening brackets': expect.stringMatching(/^DecodeError: .*nested more than 100 levels/),
    'the source of a result': tooLarge,
    'encoding one sub-message many times': expect.stringMatching(/^EncodeError: .*40% of this process's heap/),
    '16 MiB of bytes': 'ok',
    '2,000,000 floats': 'ok',
    '100,000 filled sub-messages': 'ok',
    '100,000 JSON records': 'ok',
  });
});
