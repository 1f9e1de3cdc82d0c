// protobufjs writes a bigint as 0 and reads a `Long`, so 64-bit values cross as two 32-bit halves.
import { endianness } from 'node:os';
import type { Reader } from './wire.js';

// Three views of the same eight bytes. They convert faster than a DataView or bigint arithmetic.
const halves = new Int32Array(2);
const asSigned = new BigInt64Array(halves.buffer);
const asUnsigned = new BigUint64Array(halves.buffer);
const LOW = endianness() === 'LE' ? 0 : 1;
const HIGH = 1 - LOW;

/** The two's complement halves, in the shape that protobufjs's writer takes. */
export function toHalves(value: bigint): { low: number; high: number; unsigned: boolean } {
  asSigned[0] = value;
  return { low: halves[LOW]!, high: halves[HIGH]!, unsigned: false };
}

function fromHalves(low: number, high: number, signed: boolean): bigint {
  halves[LOW] = low;
  halves[HIGH] = high;
  return signed ? asSigned[0]! : asUnsigned[0]!;
}

export function readVarint64(reader: Reader, signed: boolean): bigint {
  let low = 0;
  let high = 0;
  for (let shift = 0; shift < 70; shift += 7) {
    if (reader.pos >= reader.len) throw new Error('the data ends inside a number');
    const byte = reader.buf[reader.pos++]!;
    const bits = byte & 0x7f;
    if (shift < 32) low |= bits << shift;
    if (shift >= 28) high |= shift === 28 ? bits >> 4 : bits << (shift - 32);
    if (byte < 0x80) return fromHalves(low, high, signed);
  }
  throw new Error('a number is longer than 10 bytes');
}

export function readFixed64(reader: Reader, signed: boolean): bigint {
  return fromHalves(reader.sfixed32(), reader.sfixed32(), signed);
}

export function readZigZag64(reader: Reader): bigint {
  const value = readVarint64(reader, false);
  return (value >> 1n) ^ -(value & 1n);
}
