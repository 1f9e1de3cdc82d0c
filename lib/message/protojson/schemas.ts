// What JSON Schemas of the ProtoJSON form have in common, for AsyncAPI and for OpenAPI.
import { camelCase, type FieldSchema } from '../schema.js';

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
export function plainSchema(name: string): object | undefined {
  const wrapped = /^google\.protobuf\.(Bytes|Bool|String|Float|Double|U?Int32|U?Int64)Value$/.exec(name)?.[1];
  if (wrapped) return plainSchema(wrapped.toLowerCase());
  const bits = /^(?:[us]?int|s?fixed)(32|64)$/.exec(name)?.[1];
  if (!bits) return NAMED_SCHEMAS.get(name);
  const format = `${/^[uf]/.test(name) ? 'uint' : 'int'}${bits}`;
  return { type: bits === '32' ? 'integer' : ['string', 'integer'], format };
}

/** Tools take a property named `$ref` or `$id` for a keyword. ProtoJSON also reads a field by its declared name. */
export function schemaKeyOf({ name, jsonName }: Pick<FieldSchema, 'name' | 'jsonName'>): string {
  return jsonName?.startsWith('$') ? name : (jsonName ?? camelCase(name));
}
