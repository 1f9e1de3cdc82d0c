// Compares us with protobuf-es, which shares no code with us, on random messages drawn from buf's descriptors.
import { execFileSync } from 'node:child_process';
import * as es from '@bufbuild/protobuf';
import { FeatureSet_FieldPresence, FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import fc from 'fast-check';
import type { MessageType } from '../../lib/message/index.js';
import { Choice, edition, Keys, Known, legacy, Scalars, Tree } from '../fixtures/generated/kitchen/index.js';
import { hex } from './bytes.js';

const descriptors = execFileSync('node_modules/.bin/buf', ['build', 'test/fixtures/proto/kitchen', '-o', '-']);
const registry = es.createFileRegistry(es.fromBinary(FileDescriptorSetSchema, new Uint8Array(descriptors)));

type Json = fc.Arbitrary<unknown>;

const text = fc.string({ unit: 'binary', maxLength: 200, size: 'max' });
const key = fc.string({ unit: 'binary', maxLength: 4 });
const signed = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n).map(String);
const unsigned = fc.bigInt(0n, 2n ** 64n - 1n).map(String);
const real = (numbers: fc.Arbitrary<number>): Json => numbers.map((n) => (Number.isFinite(n) ? n : String(n)));
const few = { maxKeys: 3, maxLength: 3, noNullPrototype: true };

const { ScalarType: S } = es;
const SCALARS: Record<es.ScalarType, Json> = {
  [S.DOUBLE]: real(fc.double()),
  [S.FLOAT]: real(fc.float()),
  [S.INT32]: fc.integer(),
  [S.SINT32]: fc.integer(),
  [S.SFIXED32]: fc.integer(),
  [S.UINT32]: fc.nat(2 ** 32 - 1),
  [S.FIXED32]: fc.nat(2 ** 32 - 1),
  [S.INT64]: signed,
  [S.SINT64]: signed,
  [S.SFIXED64]: signed,
  [S.UINT64]: unsigned,
  [S.FIXED64]: unsigned,
  [S.BOOL]: fc.boolean(),
  [S.STRING]: text,
  [S.BYTES]: fc.base64String(),
};

const leaf = fc.oneof(fc.constant(null), fc.boolean(), key, fc.double({ noNaN: true, noDefaultInfinity: true }));
const value = fc.oneof(leaf, fc.array(fc.dictionary(key, fc.oneof(leaf, fc.array(leaf, few)), few), few));
const nanos = fc.nat(999_999_999).map((n) => String(n).padStart(9, '0'));
const day = fc.date({ min: new Date('0001-01-01'), max: new Date('9999-12-31'), noInvalidDate: true });
const WELL_KNOWN: Record<string, Json> = {
  Timestamp: fc.tuple(day, nanos).map(([date, digits]) => `${date.toISOString().slice(0, 20)}${digits}Z`),
  Duration: fc.tuple(fc.integer(), nanos).map(([seconds, digits]) => `${seconds}.${digits}s`),
  Struct: fc.dictionary(key, value, few),
  Value: value,
  ListValue: fc.array(value, few),
  Int64Value: signed,
  FieldMask: fc.subarray(['a', 'userId', 'a.bC']).map(String),
  Any: fc.record({ '@type': fc.constant('type.googleapis.com/kitchen.Tree'), userId: text }),
};

/** Random ProtoJSON for a type. */
function messageOf(type: es.DescMessage, depth: number): Json {
  if (type.typeName.startsWith('google.protobuf.')) return WELL_KNOWN[type.name]!;
  const members = type.members.map((member) => {
    const fields = (member.kind === 'oneof' ? member.fields : [member]).filter((field) => depth > 0 || !field.message);
    const choices = fields.map((field) => fc.record({ [field.jsonName]: fieldOf(field, depth) }));
    const isRequired = member.kind === 'field' && member.presence === FeatureSet_FieldPresence.LEGACY_REQUIRED;
    return fc.oneof(...choices, ...(isRequired ? [] : [fc.constant({})]));
  });
  return fc.tuple(...members).map((parts) => Object.assign({}, ...parts));
}

function fieldOf(field: es.DescField, depth: number): Json {
  let item: Json;
  if (field.message) item = messageOf(field.message, depth - 1);
  else if (field.enum) item = fc.constantFrom(...field.enum.values.map(({ name }) => name));
  else item = SCALARS[field.scalar!];
  if (field.fieldKind === 'list') return fc.array(item, few);
  if (field.fieldKind !== 'map') return item;
  return fc.dictionary(field.mapKey === S.STRING ? key : SCALARS[field.mapKey].map(String), item, few);
}

const types: MessageType[] = [Scalars, Tree, Keys, Choice, Known, legacy.Record, edition.Modern];

test.each(types.map((type) => [type.typeName, type] as const))('%s has the same bytes and JSON', (name, type) => {
  const schema = registry.getMessage(name)!;
  const property = fc.property(messageOf(schema, 3), (json) => {
    const theirs = es.fromJson(schema, json as es.JsonValue, { registry });
    const theirBytes = es.toBinary(schema, theirs);
    const ours = type.fromJSON(json, { types });
    // We write in declaration order, as Python does, and they by number. Only Choice tells the two apart.
    const ourBytes = type === Choice ? es.toBinary(schema, es.fromBinary(schema, ours.toBinary())) : ours.toBinary();
    expect(hex(ourBytes)).toBe(hex(theirBytes));
    expect(type.fromBinary(theirBytes)).toEqual(ours);
    expect(type.fromBinary(ours.toBinary())).toEqual(ours);
    expect(ours.toJSON({ strict: true, types })).toEqual(es.toJson(schema, theirs, { registry }));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
