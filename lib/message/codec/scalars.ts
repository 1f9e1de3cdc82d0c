import { isUint8Array } from 'node:util/types';
import { expected, fault } from '../fault.js';
import type { KeyType, ScalarType } from '../schema.js';
import { readFloats, writeFloats } from './floats.js';
import { readFixed64, readVarint64, readZigZag64, toHalves } from './int64.js';
import { FIXED32, FIXED64, SIZED, VARINT, type ValueCodec } from './wire.js';

type Kind<T> = Pick<ValueCodec<T>, 'zero' | 'isZero' | 'check' | 'adopt'>;

const signed32: Kind<number> = {
  zero: () => 0,
  isZero: (v) => v === 0,
  check: (v) => (typeof v === 'number' && (v | 0) === v ? v : expected('an integer from -2^31 to 2^31 - 1', v)),
};

const unsigned32: Kind<number> = {
  ...signed32,
  check: (v) => (typeof v === 'number' && v >>> 0 === v ? v : expected('an integer from 0 to 2^32 - 1', v)),
};

const DECIMAL = /^(?:0|-?[1-9]\d{0,19})$/;

/** Database drivers give 64-bit columns as decimal strings. */
function toBigInt(value: unknown): unknown {
  if (typeof value === 'string') return DECIMAL.test(value) ? BigInt(value) : value;
  return Number.isSafeInteger(value) ? BigInt(value as number) : value;
}

const signed64: Kind<bigint> = {
  zero: () => 0n,
  isZero: (v) => v === 0n,
  adopt: toBigInt,
  check(input) {
    const v = toBigInt(input);
    if (typeof v === 'bigint' && BigInt.asIntN(64, v) === v) return v;
    return expected('a bigint from -2^63 to 2^63 - 1, or a safe integer', input);
  },
};

const unsigned64: Kind<bigint> = {
  ...signed64,
  check(input) {
    const v = toBigInt(input);
    if (typeof v === 'bigint' && BigInt.asUintN(64, v) === v) return v;
    return expected('a bigint from 0 to 2^64 - 1, or a safe integer in that range', input);
  },
};

const double: ValueCodec<number> = {
  wireType: FIXED64,
  zero: () => 0,
  isZero: (v) => Object.is(v, 0),
  check: (v) => (typeof v === 'number' ? v : expected('a number', v)),
  write: (w, v) => w.double(v),
  read: (r) => r.double(),
  writePacked: (w, values) => w.doubles(values),
  readPacked: (r, into) => r.doubles(into),
};

const float: ValueCodec<number> = {
  ...double,
  wireType: FIXED32,
  check: (v) =>
    typeof v === 'number' && (Number.isFinite(Math.fround(v)) || !Number.isFinite(v))
      ? v
      : expected('a number within the range of a 32-bit float', v),
  write: (w, v) => w.float(v),
  read: (r) => r.float(),
  writePacked: writeFloats,
  readPacked: readFloats,
};

const bool: ValueCodec<boolean> = {
  wireType: VARINT,
  zero: () => false,
  isZero: (v) => !v,
  check: (v) => (typeof v === 'boolean' ? v : expected('a boolean', v)),
  write: (w, v) => w.bool(v),
  read: (r) => r.bool(),
};

const string: ValueCodec<string> = {
  wireType: SIZED,
  zero: () => '',
  isZero: (v) => v === '',
  check(v) {
    if (typeof v !== 'string') return expected('a string', v);
    if (!v.isWellFormed()) throw fault('UTF-8 cannot hold half of a surrogate pair; call toWellFormed() first');
    return v;
  },
  write: (w, v) => w.string(v),
  read: (r) => r.stringVerify(),
};

// An empty array cannot be changed, and a new one costs 200 bytes, so all fields share this one.
const NO_BYTES = new Uint8Array();

const bytes: ValueCodec<Uint8Array> = {
  wireType: SIZED,
  zero: () => NO_BYTES,
  isZero: (v) => v.length === 0,
  check: (v) => (isUint8Array(v) ? v : expected('a Uint8Array', v)),
  write: (w, v) => w.bytes(v),
  // A copy: a view would pin the driver's buffer, and changing it would change what a retry decodes.
  read: (r) => new Uint8Array(r.bytes()),
};

function integer<T>(kind: Kind<T>, wireType: number, io: Pick<ValueCodec<T>, 'write' | 'read'>): ValueCodec<T> {
  return { ...kind, wireType, ...io };
}

export const SCALARS = {
  double,
  float,
  bool,
  string,
  bytes,
  int32: integer(signed32, VARINT, { write: (w, v) => w.int32(v), read: (r) => r.int32() }),
  sint32: integer(signed32, VARINT, { write: (w, v) => w.sint32(v), read: (r) => r.sint32() }),
  sfixed32: integer(signed32, FIXED32, { write: (w, v) => w.sfixed32(v), read: (r) => r.sfixed32() }),
  uint32: integer(unsigned32, VARINT, { write: (w, v) => w.uint32(v), read: (r) => r.uint32() }),
  fixed32: integer(unsigned32, FIXED32, { write: (w, v) => w.fixed32(v), read: (r) => r.fixed32() }),
  int64: integer(signed64, VARINT, { write: (w, v) => w.int64(toHalves(v)), read: (r) => readVarint64(r, true) }),
  sint64: integer(signed64, VARINT, { write: (w, v) => w.sint64(toHalves(v)), read: readZigZag64 }),
  sfixed64: integer(signed64, FIXED64, { write: (w, v) => w.fixed64(toHalves(v)), read: (r) => readFixed64(r, true) }),
  uint64: integer(unsigned64, VARINT, { write: (w, v) => w.uint64(toHalves(v)), read: (r) => readVarint64(r, false) }),
  fixed64: integer(unsigned64, FIXED64, {
    write: (w, v) => w.fixed64(toHalves(v)),
    read: (r) => readFixed64(r, false),
  }),
} satisfies Record<ScalarType, ValueCodec>;

export const LENIENT_STRING: ValueCodec<string> = { ...string, read: (r) => r.string() };

export function isScalarType(type: unknown): type is ScalarType {
  return typeof type === 'string' && Object.hasOwn(SCALARS, type);
}

/** The value that a map's string key stands for. Each value has one spelling, so no two keys can collapse. */
export function parseKey(type: KeyType, key: string): unknown {
  if (type === 'string') return string.check(key);
  if (type === 'bool') return key === 'true' || (key === 'false' ? false : expected('the key "true" or "false"', key));
  if (!DECIMAL.test(key)) expected('a decimal integer as the key', key);
  return SCALARS[type].check(type.endsWith('64') ? BigInt(key) : Number(key));
}
