// protobufjs builds a DataView for each message with a packed list of floats, which costs more than a short list does.
import { narrow, type Reader, type Writer } from './wire.js';

const SHORT_LIST = 128;

const bits = new Int32Array(1);
const asFloat = new Float32Array(bits.buffer);

export function writeFloats(writer: Writer, values: number[]): void {
  if (values.length > SHORT_LIST) return void writer.floats(values);
  writer.uint32(values.length * 4);
  for (let index = 0; index < values.length; index++) {
    asFloat[0] = values[index]!;
    writer.sfixed32(bits[0]!);
  }
}

export function readFloats(reader: Reader, into: number[]): void {
  const limit = narrow(reader);
  const { buf, len } = reader;
  if ((len - reader.pos) % 4 !== 0) throw new Error('the data ends inside a number');
  for (let at = reader.pos; at < len; at += 4) {
    bits[0] = buf[at]! | (buf[at + 1]! << 8) | (buf[at + 2]! << 16) | (buf[at + 3]! << 24);
    into.push(asFloat[0]!);
  }
  reader.pos = len;
  reader.len = limit;
}
