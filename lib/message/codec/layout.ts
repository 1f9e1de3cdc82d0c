import { camelCase, jsonNameOf, type EncodableType, type FieldSchema } from '../schema.js';
import type { BodyCodec } from './json-values.js';
import { valueCodec } from './values.js';
import type { ValueCodec } from './wire.js';

/** A field, with all that its schema leaves implicit filled in. */
export interface Field extends FieldSchema {
  /** The position among the message's fields. */
  readonly index: number;
  readonly property: string;
  readonly jsonName: string;
  /** `plain` fields always hold a value; `nullable` ones are `undefined` when unset. */
  readonly shape: 'plain' | 'nullable' | 'list' | 'map' | 'case';
  readonly codec: ValueCodec;
  /** Whether `null` is one of the field's values, rather than a way to leave it unset. */
  readonly holdsNull: boolean;
  /** What a plain field holds until it is set. */
  readonly initial: () => unknown;
}

/** A oneof: one property that holds any one of its fields. */
export interface Oneof {
  readonly shape: 'oneof';
  readonly property: string;
  readonly cases: Field[];
}

export interface Layout {
  readonly type: EncodableType;
  readonly fields: readonly Field[];
  /** One entry for each property of an instance, in declaration order. */
  readonly members: readonly (Field | Oneof)[];
}

export function buildLayout(type: EncodableType, bodyOf: (type: EncodableType) => BodyCodec): Layout {
  const fields = type.$schema.fields().map((schema, index): Field => {
    const codec = valueCodec(schema, bodyOf);
    return {
      ...schema,
      index,
      property: schema.property ?? camelCase(schema.name),
      jsonName: jsonNameOf(schema),
      shape: shapeOf(schema, codec),
      codec,
      holdsNull: schema.type === 'commons.JsonContent' || schema.type === 'google.protobuf.Value',
      initial: () => declaredDefault(schema) ?? codec.zero(),
    };
  });

  const members = new Map<string, Field | Oneof>();
  for (const field of fields) {
    const property = field.oneof ?? field.property;
    const member = members.get(property);
    if (member?.shape === 'oneof') member.cases.push(field);
    else members.set(property, field.oneof ? { shape: 'oneof', property, cases: [field] } : field);
  }
  return { type, fields, members: [...members.values()] };
}

function shapeOf(field: FieldSchema, codec: ValueCodec): Field['shape'] {
  if (field.oneof) return 'case';
  if (field.key) return 'map';
  if (field.repeated) return 'list';
  return field.optional || !codec.isZero ? 'nullable' : 'plain';
}

function declaredDefault({ type, default: value }: FieldSchema): unknown {
  if (typeof value !== 'string' || type === 'string') return value;
  if (type === 'bytes') return new Uint8Array(Buffer.from(value, 'latin1'));
  return type === 'float' || type === 'double' ? Number(value) : BigInt(value);
}
