// JSON Schemas of the ProtoJSON form. AsyncAPI refers to nested types, and OpenAPI writes them out in place.
import { camelCase, type EncodableType, type EnumSchema, type FieldSchema } from '../schema.js';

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
  const wrapped = /^google\.protobuf\.(Bytes|Bool|String|Float|Double|U?Int32|U?Int64)Value$/.exec(name)?.[1];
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

/** A message's properties. `schemaOf` gives the schema of one value of a type, and `annotate` may add to a field's. */
export function propertiesOf(
  message: EncodableType,
  schemaOf: (type: FieldSchema['type']) => object,
  annotate: (schema: object, field: FieldSchema) => object = (schema) => schema,
): Record<string, object> {
  const fields = message.$schema.fields();
  return Object.fromEntries(
    fields.map((field) => [keyOf(field), annotate(shaped(field, schemaOf(field.type)), field)]),
  );
}

function shaped({ key, repeated }: FieldSchema, item: object): object {
  if (key) return { type: 'object', additionalProperties: item };
  return repeated ? { type: 'array', items: item } : item;
}

/** Tools take a property named `$ref` or `$id` for a keyword. ProtoJSON also reads a field by its declared name. */
function keyOf({ name, jsonName }: FieldSchema): string {
  return jsonName?.startsWith('$') ? name : (jsonName ?? camelCase(name));
}
