import { isJsonType } from '../codec/json-values.js';
import type { EncodableType, FieldSchema } from '../schema.js';
import { ANY } from '../secrets.js';
import { TEXT_FORMS } from './text-forms.js';

/** Captures the name of the scalar that the type wraps. */
export const WRAPPER = /^google\.protobuf\.(Double|Float|U?Int(?:32|64)|Bool|String|Bytes)Value$/;

/** Holds, in base64, the content of an Any whose type is not at hand. ProtoJSON has no form for that. */
export const OPAQUE_VALUE = '@value';

export function isWrapper(typeName: string): boolean {
  return WRAPPER.test(typeName);
}

export function isNullValue(type: FieldSchema['type']): boolean {
  return typeof type === 'object' && type.typeName === 'google.protobuf.NullValue';
}

/** Whether a type's JSON is something other than an object of its fields. An Any holds those under `value`. */
export function hasSpecialForm(typeName: string): boolean {
  return typeName === ANY || TEXT_FORMS.has(typeName) || isWrapper(typeName) || isJsonType(typeName);
}

export function findType(typeUrl: string, types: readonly EncodableType[] | undefined): EncodableType | undefined {
  return types?.find(({ typeName }) => typeUrl.endsWith(`/${typeName}`));
}

export function unknownType(typeUrl: string): Error {
  return new Error(`the type of ${JSON.stringify(typeUrl)} is unknown; pass its class in the "types" option`);
}
