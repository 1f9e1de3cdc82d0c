// protobufjs writes a bigint as 0 and reads a `Long`, so 64-bit values cross as two 32-bit halves.
import type { Reader } from './wire.js';

const scratch = new DataView(new ArrayBuffer(8));

/** The two's complement halves, in the shape that protobufjs's writer takes. */
export function toHalves(value: bigint): { low: number; high: number; unsigned: boolean } {
  scratch.setBigInt64(0, value, true);
  return { low: scratch.getInt32(0, true), high: scratch.getInt32(4, true), unsigned: false };
}

function fromHalves(low: number, high: number, signed: boolean): bigint {
  scratch.setInt32(0, low, true);
  scratch.setInt32(4, high, true);
  return signed ? scratch.getBigInt64(0, true) : scratch.getBigUint64(0, true);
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
