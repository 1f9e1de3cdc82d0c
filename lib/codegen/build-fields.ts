import { isJsonType } from '../message/codec/json-values.js';
import { camelCase, type FieldSchema, type KeyType, type ScalarType } from '../message/schema.js';
import { isPackable } from './checks/fields.js';
import { featureOf } from './features.js';
import type { Documented, MessageModel, TypeModel } from './model.js';
import { propertyName } from './names.js';
import { integerOf, isSet, isSingle, optionOf, textOf } from './parser/ast.js';
import type { Declaration, FieldNode, MessageNode, TypeNode } from './parser/ast.js';

export function documentation(node: Declaration): Documented {
  return { comment: node.comment?.trim() ? node.comment : undefined, deprecated: isSet(node, 'deprecated') };
}

/** Fills in a message's fields and oneofs. Extensions are left out: they travel as unknown fields. */
export function buildFields(model: MessageModel, message: MessageNode, models: ReadonlyMap<TypeNode, TypeModel>): void {
  const taken = new Set<string>();
  const oneofs = new Map<Declaration, string>();
  const oneofProperty = ({ parent }: FieldNode): string | undefined => {
    if (parent?.kind !== 'oneof') return undefined;
    if (!oneofs.has(parent)) {
      const property = propertyName(parent.name, taken);
      oneofs.set(parent, property);
      model.oneofs.set(property, documentation(parent));
    }
    return oneofs.get(parent);
  };

  for (const field of message.fields) {
    const { name } = field;
    const target = field.target ? models.get(field.target)! : (field.type as ScalarType);
    const oneof = oneofProperty(field);
    const property = propertyName(name, taken);
    const jsonName = textOf(optionOf(field, 'json_name'));
    const schema = {
      no: field.number,
      name,
      property: property !== camelCase(name) ? property : undefined,
      jsonName: jsonName !== camelCase(name) ? jsonName : undefined,
      oneof,
      ...encoding(field),
      default: defaultOf(field),
      redact: isSet(field, 'debug_redact') || undefined,
      rules: field.rules?.json,
    };
    model.fields.push({
      ...documentation(field),
      property,
      type: typeof target === 'object' && isJsonType(target.typeName) ? target.typeName : target,
      schema: Object.fromEntries(Object.entries(schema).filter(([, value]) => value !== undefined)) as typeof schema,
    });
  }
}

function encoding(field: FieldNode): Omit<FieldSchema, 'no' | 'name' | 'type'> {
  const feature = featureOf.bind(undefined, field);
  const { label, type } = field;
  const key = field.key as KeyType | undefined;
  const isMessage = field.target?.kind === 'message';
  const isRequired = label === 'required' || feature('field_presence') === 'LEGACY_REQUIRED';
  const isOptional = label === 'optional' || (!isRequired && feature('field_presence') === 'EXPLICIT');
  const isPacked = optionOf(field, 'packed') ? isSet(field, 'packed') : feature('repeated_field_encoding') === 'PACKED';
  return {
    key,
    repeated: label === 'repeated' || undefined,
    packed: (isPackable(field) && isPacked) || undefined,
    optional: (isSingle(field) && isOptional) || undefined,
    required: (isSingle(field) && isRequired) || undefined,
    delimited: field.isGroup || (isMessage && !key && feature('message_encoding') === 'DELIMITED') || undefined,
    lenientUtf8: ((type === 'string' || key === 'string') && feature('utf8_validation') === 'NONE') || undefined,
  };
}

function defaultOf(field: FieldNode): FieldSchema['default'] {
  const { type, target } = field;
  const value = optionOf(field, 'default');
  if (!value) return undefined;
  if (value.kind === 'string') return value.bytes.toString(type === 'bytes' ? 'latin1' : 'utf8');
  const text = textOf(value)!;
  if (target?.kind === 'enum') return target.values.find(({ name }) => name === text)?.number;
  if (type === 'bool') return text === 'true';
  if (type.endsWith('64')) return String(integerOf(value));
  const number = Number(integerOf(value) ?? text.replace('inf', 'Infinity'));
  return Number.isFinite(number) ? number : String(number);
}
