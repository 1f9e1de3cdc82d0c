// Prints how each of these ends. Its parent gives it a small heap, so a missing limit kills it.
import protobuf from 'protobufjs';
import { loadMessages } from '../../dist/esm/codegen/index.js';
import { decodeResult } from '../../dist/esm/message/index.js';

const { kitchen, shop } = loadMessages({ includeDirectories: ['test/fixtures/proto'] });
const MIB = 1024 * 1024;

const repeated = (pattern, bytes) => Buffer.alloc(bytes - (bytes % pattern.length), pattern);
const hex = (digits, bytes) => repeated(Buffer.from(digits, 'hex'), bytes);
const inside = (numbers, body) =>
  numbers.reduceRight(
    (inner, no) =>
      protobuf.Writer.create()
        .uint32(no * 8 + 2)
        .bytes(inner)
        .finish(),
    body,
  );
const json = (text) => shop.Doc.fromBinary(inside([1, 1], text));
const roundTrip = (message) => message.constructor.fromBinary(message.toBinary());
const many = (count, make) => Array.from({ length: count }, (_, index) => make(index));

const CASES = {
  'empty sub-messages': () => kitchen.Tree.fromBinary(hex('1a00', 4 * MIB)),
  'map entries': () => kitchen.Tree.fromBinary(hex('2200', 4 * MIB)),
  'packed 64-bit numbers': () => shop.Series.fromBinary(inside([2], hex('01', 16 * MIB))),
  'empty structs in a list value': () => kitchen.Known.fromBinary(inside([5], hex('0a022a00', 16 * MIB))),
  'JSON of empty objects': () => json(Buffer.from(`[${'{},'.repeat(5 * MIB)}{}]`)),
  'JSON of ever new keys': () =>
    json(
      Buffer.concat([
        Buffer.from('['),
        ...many(900, (thousand) => Buffer.from(many(1000, (n) => `{"k${thousand}_${n}":0},`).join(''))),
        Buffer.from('0]'),
      ]),
    ),
  'JSON of opening brackets': () => json(repeated(Buffer.from('['), 16 * MIB)),
  'the source of a result': () => decodeResult(inside([1, 2], hex('1a00', 4 * MIB)), kitchen.Tree),
  'encoding one sub-message many times': () =>
    new kitchen.Tree({ children: Array(MIB).fill(new kitchen.Tree()) }).toBinary(),
  '16 MiB of bytes': () => roundTrip(new shop.Numbers({ blob: Buffer.alloc(16 * MIB) })),
  '2,000,000 floats': () => shop.Series.fromBinary(inside([1], hex('0000c03f', 8_000_000))),
  '100,000 filled sub-messages': () =>
    roundTrip(new kitchen.Tree({ children: many(100_000, (n) => ({ userId: `user ${n}`, sizes: [n] })) })),
  '100,000 JSON records': () =>
    roundTrip(new shop.Doc({ body: many(100_000, (id) => ({ id, name: `n${id}`, tags: ['a'] })) })),
};

function outcomeOf(run) {
  try {
    run();
    return 'ok';
  } catch (error) {
    return String(error);
  }
}

console.log(JSON.stringify(Object.fromEntries(Object.entries(CASES).map(([name, run]) => [name, outcomeOf(run)]))));
