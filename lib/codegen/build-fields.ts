import protobuf, { type Field, type OneOf, type Type } from 'protobufjs';
import { isJsonType } from '../message/codec/json-values.js';
import { isScalarType } from '../message/codec/scalars.js';
import { camelCase, type FieldSchema, type KeyType } from '../message/schema.js';
import { featureOf } from './features.js';
import type { Documented, FieldModel, MessageModel, TypeModel } from './model.js';
import { propertyName } from './names.js';
import { asWritten, type ParsedFile } from './parsed-file.js';

const MAX_FIELD_NUMBER = 2 ** 29 - 1;

export function documentation(declared: { comment: string | null; options?: Record<string, unknown> }): Documented {
  return {
    comment: declared.comment ? asWritten(declared.comment) : undefined,
    deprecated: declared.options?.deprecated === true,
  };
}

/** Fills in a message's fields and oneofs. Extensions are left out: they travel as unknown fields. */
export function buildFields(
  model: MessageModel,
  declared: Type,
  source: ParsedFile,
  resolve: (reference: string) => TypeModel | undefined,
): void {
  const taken = new Set<string>();
  const oneofs = new Map<OneOf, string>();
  const oneofProperty = (oneof: OneOf | null): string | undefined => {
    if (!oneof || oneof.isProto3Optional) return undefined;
    if (!oneofs.has(oneof)) {
      const property = propertyName(asWritten(oneof.name), taken);
      oneofs.set(oneof, property);
      model.oneofs.set(property, documentation(oneof));
    }
    return oneofs.get(oneof);
  };

  for (const field of declared.fieldsArray.filter(({ declaringField }) => !declaringField)) {
    const reference = asWritten(field.type);
    const group = isGroup(field, declared);
    const names = [...model.names, group ? reference : asWritten(field.name)];
    const name = group ? reference.toLowerCase() : asWritten(field.name);
    if (field.id < 1 || field.id > MAX_FIELD_NUMBER || (field.id >= 19_000 && field.id <= 19_999)) {
      throw source.errorAt(names, `the number of ${name} must be from 1 to ${MAX_FIELD_NUMBER}, outside 19000-19999`);
    }
    const target = isScalarType(reference) ? reference : resolve(reference);
    if (!target) {
      throw source.errorAt(names, `unknown type "${reference}"; declare it, or import the file that does`);
    }

    const oneof = oneofProperty(field.partOf);
    const property = propertyName(name, taken);
    const jsonName = field.getOption('json_name') as string | undefined;
    const schema = {
      no: field.id,
      name,
      property: property !== camelCase(name) ? property : undefined,
      jsonName: jsonName !== undefined && jsonName !== camelCase(name) ? asWritten(jsonName) : undefined,
      oneof,
      ...encoding(field, target, source.edition, group),
      default: defaultOf(field, target, () => source.exactDefault(names)),
    };
    model.fields.push({
      ...documentation(field),
      property,
      type: typeof target === 'object' && isJsonType(target.typeName) ? target.typeName : target,
      schema: Object.fromEntries(Object.entries(schema).filter(([, value]) => value !== undefined)) as typeof schema,
    });
  }
}

function isGroup(field: Field, parent: Type): boolean {
  const type = parent.get(field.type) as { group?: boolean } | null;
  return type?.group === true && field.name.toLowerCase() === field.type.toLowerCase();
}

function encoding(
  field: Field,
  target: FieldModel['type'],
  edition: string,
  group: boolean,
): Omit<FieldSchema, 'no' | 'name' | 'type'> {
  const feature = featureOf.bind(undefined, field, edition);
  const key = field instanceof protobuf.MapField ? (field.keyType as KeyType) : undefined;
  const isMessage = typeof target === 'object' && target.kind === 'message';
  const isPackable = field.repeated && !isMessage && target !== 'string' && target !== 'bytes';
  const isSingle = !key && !field.repeated && !field.partOf;
  const isRequired =
    (field as { rule?: string }).rule === 'required' || feature('field_presence') === 'LEGACY_REQUIRED';
  const isPacked =
    (field.getOption('packed') as boolean | undefined) ?? feature('repeated_field_encoding') === 'PACKED';
  const isOptional = isSingle && !isRequired && feature('field_presence') === 'EXPLICIT';
  return {
    key,
    repeated: field.repeated || undefined,
    packed: (isPackable && isPacked) || undefined,
    optional: isOptional || field.partOf?.isProto3Optional || undefined,
    required: (isSingle && isRequired) || undefined,
    delimited: group || (isMessage && !key && feature('message_encoding') === 'DELIMITED') || undefined,
    lenientUtf8: ((target === 'string' || key === 'string') && feature('utf8_validation') === 'NONE') || undefined,
  };
}

function defaultOf(field: Field, target: FieldModel['type'], exactInteger: () => bigint): FieldSchema['default'] {
  const value = field.getOption('default') as FieldSchema['default'];
  if (value === undefined) return undefined;
  if (typeof target === 'object') {
    if (target.kind === 'message') return undefined;
    return target.schema.values.find(([name]) => name === asWritten(String(value)))?.[1];
  }
  if (target.endsWith('64')) return String(Number.isSafeInteger(value) ? value : exactInteger());
  if (typeof value === 'string') return asWritten(value);
  return typeof value === 'number' && !Number.isFinite(value) ? String(value) : value;
}
