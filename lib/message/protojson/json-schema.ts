// JSON Schemas of the ProtoJSON form. AsyncAPI refers to nested types, and OpenAPI writes them out in place.
import type { JsonObject } from '../json/types.js';
import { jsonNameOf, type EncodableType, type EnumSchema, type FieldSchema } from '../schema.js';
import { isRequired, keywordsOf } from './rule-keywords.js';
import { WRAPPER } from './special-types.js';

const NAMED_SCHEMAS = new Map<string, object>([
  ['bool', { type: 'boolean' }],
  ['string', { type: 'string' }],
  ['bytes', { type: 'string', contentEncoding: 'base64' }],
  ['float', { type: 'number', format: 'float' }],
  ['double', { type: 'number', format: 'double' }],
  ['commons.JsonContent', {}],
  ['google.protobuf.Value', {}],
  ['google.protobuf.NullValue', { type: 'null' }],
  ['google.protobuf.Struct', { type: 'object' }],
  ['google.protobuf.ListValue', { type: 'array' }],
  ['google.protobuf.Any', { type: 'object', properties: { '@type': { type: 'string' } } }],
  ['google.protobuf.Timestamp', { type: 'string', format: 'date-time' }],
  ['google.protobuf.Duration', { type: 'string', pattern: '^-?\\d+(\\.\\d+)?s$' }],
  ['google.protobuf.FieldMask', { type: 'string' }],
]);

/** The schema of a scalar, or of a well-known type that has a form of its own. */
export function plainSchema(type: string | { typeName: string }): object | undefined {
  const name = typeof type === 'string' ? type : type.typeName;
  const wrapped = WRAPPER.exec(name)?.[1];
  if (wrapped) return plainSchema(wrapped.toLowerCase());
  const bits = /^(?:[us]?int|s?fixed)(32|64)$/.exec(name)?.[1];
  if (!bits) return NAMED_SCHEMAS.get(name);
  const format = `${/^[uf]/.test(name) ? 'uint' : 'int'}${bits}`;
  return { type: bits === '32' ? 'integer' : ['string', 'integer'], format };
}

/** The schema of an enum, or that of a message without its properties. */
export function outlineOf(type: EnumSchema | EncodableType): object {
  if (typeof type === 'function') return { title: type.typeName, type: 'object' };
  return { title: type.typeName, type: 'string', enum: type.values.map(([name]) => name) };
}

/** What differs between AsyncAPI and OpenAPI. */
interface Dialect {
  /** A new schema for one value of a type. */
  schemaOf(type: FieldSchema['type']): object;
  /** Adds the keywords of its rules to such a schema, or to that of a list or a map. */
  constrain(schema: object, keywords: object): object;
  annotate?(schema: object, field: FieldSchema): object;
}

/** A message's `properties`, and those that are `required`. */
export function propertiesOf(message: EncodableType, dialect: Dialect): object {
  const fields = message.$schema.fields();
  const required = fields.filter(isRequired).map(keyOf);
  const properties = fields.map((field): [string, object] => {
    const schema = schemaOfField(field, dialect);
    return [keyOf(field), dialect.annotate?.(schema, field) ?? schema];
  });
  return { properties: Object.fromEntries(properties), ...(required.length > 0 && { required }) };
}

function schemaOfField({ key, repeated, type, rules }: FieldSchema, dialect: Dialect): object {
  const withRules = (schema: object, given: JsonObject | undefined): object => {
    const { own } = keywordsOf(given, type);
    return Object.keys(own).length > 0 ? dialect.constrain(schema, own) : schema;
  };
  if (!key && !repeated) return withRules(dialect.schemaOf(type), rules);
  const item = withRules(dialect.schemaOf(type), keywordsOf(rules, type).inner);
  return withRules(key ? { type: 'object', additionalProperties: item } : { type: 'array', items: item }, rules);
}

/** Tools take a property named `$ref` or `$id` for a keyword. ProtoJSON also reads a field by its declared name. */
function keyOf(field: FieldSchema): string {
  return field.jsonName?.startsWith('$') ? field.name : jsonNameOf(field);
}
