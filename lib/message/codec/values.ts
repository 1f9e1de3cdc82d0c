import { isDate } from 'node:util/types';
import { classOf, isEncodable } from '../brands.js';
import { EncodeError } from '../errors.js';
import { checkDepth, expected } from '../fault.js';
import { holdsDataInKeys } from '../objects.js';
import type { Encodable, EncodableType, EnumSchema, FieldSchema } from '../schema.js';
import { isJsonType, JSON_BODIES, type BodyCodec } from './json-values.js';
import { LENIENT_STRING, SCALARS } from './scalars.js';
import { END_GROUP, narrow, SIZED, START_GROUP, tagOf, type ValueCodec } from './wire.js';

/** The codec for one value of a field. `bodyOf` gives the compiled codec of a nested type. */
export function valueCodec(field: FieldSchema, bodyOf: (type: EncodableType) => BodyCodec): ValueCodec {
  const { type } = field;
  if (isJsonType(type)) return { ...framed(field, JSON_BODIES[type]), check: (value) => value };
  if (typeof type === 'string') return type === 'string' && field.lenientUtf8 ? LENIENT_STRING : SCALARS[type];
  if (typeof type === 'object') return enumCodec(type);
  return {
    ...framed(field, bodyOf(type)),
    adopt: (value) => adoptMessage(type, value),
    check: (value) => checkMessage(type, value),
  };
}

/** Seconds are rounded down, so that nanos stay positive before 1970. */
export function timestampOf(date: Date): { seconds: bigint; nanos: number } {
  const millis = date.getTime();
  if (Number.isNaN(millis)) throw new EncodeError('An invalid Date cannot be a google.protobuf.Timestamp.');
  const seconds = Math.floor(millis / 1000);
  return { seconds: BigInt(seconds), nanos: (millis - seconds * 1000) * 1e6 };
}

/** The value as a message of this type, or an error. */
export function checkMessage(type: EncodableType, input: unknown): Encodable {
  const value = adoptMessage(type, input);
  // By name: the same schema may have been generated twice, or loaded at run time.
  if (isEncodable(value) && classOf(value).typeName === type.typeName) return value;
  return expected(`a ${type.typeName} message`, input);
}

function adoptMessage(type: EncodableType, value: unknown): unknown {
  if (isEncodable(value)) return value;
  if (holdsDataInKeys(value)) return new type(value as never);
  const isTime = type.typeName === 'google.protobuf.Timestamp' && isDate(value) && !Number.isNaN(value.getTime());
  return isTime ? new type(timestampOf(value) as never) : value;
}

function enumCodec({ typeName, values, closed }: EnumSchema): ValueCodec<number> {
  const declared = new Set<unknown>(values.map(([, number]) => number));
  const accepts = closed ? (v: number) => declared.has(v) : (v: number) => (v | 0) === v;
  const first = values[0]?.[1] ?? 0;
  return {
    ...SCALARS.int32,
    zero: () => first,
    check: (v) => (typeof v === 'number' && accepts(v) ? v : expected(`a value of enum ${typeName}`, v)),
    ...(closed && { isDeclared: accepts }),
  };
}

function framed({ no, delimited }: FieldSchema, body: BodyCodec): Omit<ValueCodec, 'check'> {
  const zero = (): unknown => body.zero();
  if (delimited) {
    const endTag = tagOf(no, END_GROUP);
    return {
      wireType: START_GROUP,
      zero,
      write(writer, value, depth) {
        checkDepth(depth + 1);
        body.write(writer, value, depth + 1);
        writer.uint32(endTag);
      },
      read: (reader, depth, previous) => body.read(reader, depth + 1, previous, endTag),
    };
  }
  return {
    wireType: SIZED,
    zero,
    write(writer, value, depth) {
      checkDepth(depth + 1);
      body.write(writer.fork(), value, depth + 1);
      writer.ldelim();
    },
    read(reader, depth, previous) {
      const limit = narrow(reader);
      const value = body.read(reader, depth + 1, previous);
      reader.len = limit;
      return value;
    },
  };
}
