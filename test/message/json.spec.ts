import { DecodeError, EncodeError, parseJson, stringifyJson } from '../../lib/message/index.js';
import { Any, Duration, Struct } from '../fixtures/generated/google/protobuf/index.js';
import { Choice, Known, Scalars, Tree } from '../fixtures/generated/kitchen/index.js';
import { Order, Stage } from '../fixtures/generated/shop/index.js';

describe('parseJson and stringifyJson', () => {
  test('keep big integers, large floats and non-finite numbers apart', () => {
    const value = [9007199254740993n, -(2n ** 70n), 2 ** 53 - 1, 1e16, NaN, -Infinity, -0, 'NaN', '"9007199254740993'];
    expect(parseJson(stringifyJson(value))).toEqual(value);
    expect(stringifyJson([9007199254740993n, NaN])).toBe('[9007199254740993,NaN]');
  });

  test('write typed arrays as lists, honour toJSON and skip undefined', () => {
    const value = { a: new BigInt64Array([1n]), b: Buffer.from([2]), c: new Date(0), d: undefined };
    expect(stringifyJson(value)).toBe('{"a":[1],"b":[2],"c":"1970-01-01T00:00:00.000Z"}');
  });

  test('say where a value is that JSON cannot hold', () => {
    const cycle: unknown[] = [];
    cycle.push(cycle);
    expect(() => stringifyJson({ a: [new Set()] })).toThrow('value["a"][0]: JSON cannot hold an instance of Set');
    expect(() => stringifyJson(cycle)).toThrow('contains itself');
    expect(() => stringifyJson(undefined)).toThrow(EncodeError);
  });

  test.each(['', '{NaN: 1}', '[NaN', '09007199254740993', '-NaN', '9'.repeat(5000)])('refuse case %#', (text) => {
    expect(() => parseJson(text)).toThrow(DecodeError);
  });
});

describe('ProtoJSON', () => {
  test('leaves defaults out, quotes 64-bit integers and puts JsonContent inline', () => {
    const order = new Order({ amount: 5, stage: Stage.PAID, gift: false, meta: { n: 2n ** 60n, list: [1] } });
    expect(JSON.stringify(order)).toBe(
      '{"amount":"5","meta":{"n":"1152921504606846976","list":[1]},"stage":"STAGE_PAID","gift":false}',
    );
    expect(new Choice({ pick: { case: 'on', value: false }, count: 0 }).toJSON()).toEqual({ on: false, howMany: 0 });
  });

  test('reads either name of a field, and every allowed spelling of a value', () => {
    const json = { an_int32: '1e2', aUint64: 2n ** 63n, aFloat: '-Infinity', someBytes: '-_8', aString: null };
    expect(Scalars.fromJSON(json)).toEqual(
      new Scalars({ anInt32: 100, aUint64: 2n ** 63n, aFloat: -Infinity, someBytes: Uint8Array.of(251, 255) }),
    );
    for (const stage of ['STAGE_PAID', 'PAID', 1]) expect(Order.fromJSON({ stage }).stage).toBe(Stage.PAID);
  });

  test('gives well-known types their own forms', () => {
    const json = {
      at: '1969-12-31T23:59:58.500Z',
      took: '-0.000001s',
      struct: { a: [null] },
      value: null,
      any: { '@type': 'type.googleapis.com/google.protobuf.Duration', value: '2s' },
      wrapped: '0',
      mask: 'userId,next.userId',
    };
    const known = Known.fromJSON(json, { types: [Duration] });
    expect(known).toMatchObject({
      at: { seconds: -2n },
      took: { nanos: -1000 },
      mask: { paths: ['user_id', 'next.user_id'] },
    });
    expect(known.toJSON({ types: [Duration] })).toEqual(json);
    expect(Struct.fromJSON({ a: 1 }).fields).toEqual({ a: 1 });
    expect(new Struct({ fields: { a: 1 } }).toJSON()).toEqual({ a: 1 });
  });

  test('an Any of an unknown type survives, unless strict', () => {
    const any = Any.pack(new Tree({ userId: 'a' }));
    expect(Any.fromJSON(any.toJSON())).toEqual(any);
    expect(any.toJSON({ types: [Tree] })).toEqual({ '@type': any.typeUrl, userId: 'a' });
    expect(() => any.toJSON({ strict: true })).toThrow('"types" option');
  });

  test.each<[string, () => unknown]>([
    ['Tree.children[0]: there is no field "nope"', () => Tree.fromJSON({ children: [{ nope: 1 }] })],
    ['Tree.sizes[0]: expected an integer', () => Tree.fromJSON({ sizes: [null] })],
    ['both of its names', () => Tree.fromJSON({ userId: 'a', user_id: 'b' })],
    ['another field of oneof pick', () => Choice.fromJSON({ on: true, big: '1' })],
    ['expected one of STAGE_UNKNOWN', () => Order.fromJSON({ stage: 'LOST' })],
    ['Known.at: expected a time', () => Known.fromJSON({ at: '2024-02-30T00:00:00Z' })],
  ])('refuses with: %s', (text, read) => {
    expect(read).toThrow(DecodeError);
    expect(read).toThrow(text);
  });

  test('can ignore unknown keys and enum names', () => {
    expect(Order.fromJSON({ nope: 1, stage: 'LOST' }, { ignoreUnknownFields: true })).toEqual(new Order());
  });
});
