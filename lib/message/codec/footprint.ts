// Two bytes on the wire can stand for an object of hundreds. So before a large body is decoded, this walks it without
// building anything, and adds up what it would take.
import { CodecError } from '../errors.js';
import { MAX_DEPTH } from '../fault.js';
import { Footprint } from '../heap.js';
import { jsonFootprint } from '../json/scan.js';
import type { EncodableType } from '../schema.js';
import type { Field, Layout, Oneof } from './layout.js';
import { END_GROUP, FIXED32, FIXED64, narrow, newReader, SIZED, skip, START_GROUP, tagOf } from './wire.js';
import type { Reader } from './wire.js';

/** What one message of a type takes while it is empty, and what each of its fields adds. */
interface Costs {
  readonly blank: number;
  fieldAt(no: number): FieldCosts | undefined;
}

interface FieldCosts {
  /** For each time that it occurs, without its content. */
  readonly each: number;
  /** What each byte of its content adds, at most. */
  readonly perByte?: number;
  readonly nested?: () => Costs;
  readonly isJsonText?: boolean;
}

const fixed = (blank: number, fields: Record<number, FieldCosts>): Costs => ({ blank, fieldAt: (no) => fields[no] });
const TEXT: FieldCosts = { each: Footprint.boxed, perByte: 1 };
const VALUE: Costs = fixed(0, {
  2: { each: Footprint.boxed },
  3: TEXT,
  5: { each: 0, nested: () => STRUCT },
  6: { each: 0, nested: () => LIST },
});
const LIST: Costs = fixed(Footprint.array, { 1: { each: Footprint.slot, nested: () => VALUE } });
const STRUCT: Costs = fixed(Footprint.record, { 1: entryOf({ each: 0, nested: () => VALUE }) });
const JSON_TYPES: Readonly<Record<string, Costs>> = {
  'commons.JsonContent': fixed(0, { 1: { each: 0, isJsonText: true } }),
  'google.protobuf.Struct': STRUCT,
  'google.protobuf.Value': VALUE,
  'google.protobuf.ListValue': LIST,
};

const known = new WeakMap<EncodableType, Costs>();

/** The bytes of heap that decoding would take. Of a body that is not valid, it counts the part before the error. */
export function footprintOf(type: EncodableType, body: Uint8Array, layoutOf: (type: EncodableType) => Layout): number {
  const total = { bytes: 0 };
  const costs = costsOf(type, layoutOf);
  try {
    walk(newReader(body), costs, 0, total);
  } catch (error) {
    if (error instanceof CodecError) throw error;
    // The decoder stops at the same place, and says what is wrong there.
  }
  return total.bytes;
}

function walk(reader: Reader, costs: Costs, depth: number, total: { bytes: number }, endTag?: number): void {
  // This walk counts a map's entry as a level, and the decoder does not.
  if (depth > 2 * MAX_DEPTH + 1) throw new Error('nested too deep');
  total.bytes += costs.blank;
  while (reader.pos < reader.len) {
    const tag = reader.tag();
    if (tag === endTag) return;
    const field = costs.fieldAt(tag >>> 3);
    const wireType = tag & 7;
    total.bytes += field?.each ?? 0;
    if (field?.nested && wireType === START_GROUP) {
      walk(reader, field.nested(), depth + 1, total, tagOf(tag >>> 3, END_GROUP));
    } else if (field && wireType === SIZED) {
      const limit = narrow(reader);
      if (field.nested) walk(reader, field.nested(), depth + 1, total);
      else total.bytes += field.isJsonText ? textFootprint(reader) : (field.perByte ?? 0) * (reader.len - reader.pos);
      reader.pos = reader.len;
      reader.len = limit;
    } else {
      skip(reader, tag, 0);
    }
  }
}

// Latin-1 is the cheapest reading that leaves brackets and quotes where they are.
function textFootprint({ buf, pos, len }: Reader): number {
  return jsonFootprint((buf as Buffer).toString('latin1', pos, len), MAX_DEPTH);
}

function costsOf(type: EncodableType, layoutOf: (type: EncodableType) => Layout): Costs {
  let costs = known.get(type);
  if (!costs) {
    const { fields, members } = layoutOf(type);
    const byNumber = new Map(fields.map((field) => [field.no, fieldCosts(field, layoutOf)]));
    const blank = members.reduce<number>((sum, member) => sum + unsetFootprint(member), Footprint.object);
    known.set(type, (costs = { blank, fieldAt: (no) => byNumber.get(no) }));
  }
  return costs;
}

function unsetFootprint({ shape }: Field | Oneof): number {
  if (shape === 'map') return Footprint.slot + Footprint.record;
  return Footprint.slot + (shape === 'list' || shape === 'oneof' ? Footprint.array : 0);
}

function fieldCosts(field: Field, layoutOf: (type: EncodableType) => Layout): FieldCosts {
  const value = valueCosts(field, layoutOf);
  // An entry without a value still gets a blank one.
  if (field.shape === 'map') return entryOf(value, () => value.nested?.().blank ?? 0);
  if (field.shape !== 'list') return value;
  const each = value.each + Footprint.slot;
  const { wireType } = field.codec;
  if (wireType === SIZED || wireType === START_GROUP) return { ...value, each };
  return { each, perByte: each / (wireType === FIXED64 ? 8 : wireType === FIXED32 ? 4 : 1) };
}

function valueCosts({ type }: Field, layoutOf: (type: EncodableType) => Layout): FieldCosts {
  if (typeof type === 'function') return { each: 0, nested: () => costsOf(type, layoutOf) };
  if (typeof type !== 'string') return { each: 0 };
  if (Object.hasOwn(JSON_TYPES, type)) return { each: 0, nested: () => JSON_TYPES[type]! };
  if (type === 'string') return TEXT;
  return { each: type === 'bytes' ? Footprint.bytes : type.endsWith('64') ? Footprint.boxed : 0 };
}

function entryOf(value: FieldCosts, blankValue: () => number = () => 0): FieldCosts {
  let entry: Costs | undefined;
  return { each: Footprint.entry, nested: () => (entry ??= fixed(blankValue(), { 1: TEXT, 2: value })) };
}
