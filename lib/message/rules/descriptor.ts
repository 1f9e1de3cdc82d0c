// Describes our types to protobuf-es, as the JSON form of descriptor.proto. Edition 2023 can express each syntax.
import type { DescFile, JsonObject, Registry } from '@bufbuild/protobuf';
import { shortName } from '../schema.js';
import type { EncodableType, EnumSchema, FieldSchema, MessageSchema, PredefinedRule } from '../schema.js';
import type { Peers } from './peers.js';

/** A message's descriptor, or the file's. */
interface Scope {
  readonly name: string;
  readonly nestedType: Scope[];
  readonly enumType: object[];
}

const JSON_CONTENT = { typeName: 'commons.JsonContent', fields: [{ no: 1, name: 'content', type: 'bytes' }] } as const;

/** A registry with the type and all that it holds, and those of them that are messages. */
export function describeType(root: EncodableType, peers: Peers): { registry: Registry; messages: EncodableType[] } {
  const { protobuf, wellKnown, options } = peers;
  const files: DescFile[] = [
    wellKnown.file_google_protobuf_any,
    wellKnown.file_google_protobuf_struct,
    wellKnown.file_google_protobuf_wrappers,
    options.file_buf_validate_validate,
    ...options.file_buf_validate_validate.dependencies,
  ];
  const registry = protobuf.createMutableRegistry(...files);
  const add = (file: object): void => {
    const json = { name: 'rules.proto', syntax: 'editions', edition: 'EDITION_2023', ...file };
    // Keys whose value is undefined must go.
    const plain = JSON.parse(
      JSON.stringify({ ...json, dependency: files.map(({ proto }) => proto.name) }),
    ) as JsonObject;
    const descriptor = protobuf.fromJson(wellKnown.FileDescriptorProtoSchema, plain, { registry });
    const added = protobuf.createFileRegistry(descriptor, (name) => files.find(({ proto }) => proto.name === name));
    for (const type of added) registry.add(type);
  };

  const types = typesUnder(root).filter(({ typeName }) => !registry.get(typeName));
  const messages = types.filter((type) => typeof type === 'function');
  for (const rule of messages.flatMap(({ $schema }) => $schema.predefinedRules ?? [])) add(fileOfRule(rule));
  add(fileOfTypes(types));
  return { registry, messages };
}

function typesUnder(root: EncodableType): (EncodableType | EnumSchema)[] {
  // A map's iterator also visits what is added on the way.
  const types = new Map<string, EncodableType | EnumSchema>([[root.typeName, root]]);
  for (const outer of types.values()) {
    if (typeof outer !== 'function') continue;
    for (const { type } of outer.$schema.fields()) if (typeof type !== 'string') types.set(type.typeName, type);
  }
  return [...types.values()];
}

/** Packages may form a cycle, but files may not. So all types share one file, with an empty message per package. */
function fileOfTypes(types: readonly (EncodableType | EnumSchema)[]): object {
  const file: Scope = { name: '', nestedType: [], enumType: [] };
  const scopeOf = (names: string[]): Scope =>
    names.reduce((outer, name) => {
      const known = outer.nestedType.find((scope) => scope.name === name);
      return known ?? outer.nestedType[outer.nestedType.push({ name, nestedType: [], enumType: [] }) - 1]!;
    }, file);
  const declare = (typeName: string, fields: readonly FieldSchema[], schema?: MessageSchema): void =>
    fillMessage(scopeOf(typeName.split('.')), typeName, fields, schema);

  declare(JSON_CONTENT.typeName, JSON_CONTENT.fields);
  for (const type of types) {
    if (typeof type === 'function') declare(type.typeName, type.$schema.fields(), type.$schema);
    else scopeOf(type.typeName.split('.').slice(0, -1)).enumType.push(enumOf(type));
  }
  return { messageType: file.nestedType, enumType: file.enumType };
}

function fileOfRule({ typeName, extendee, rules, ...field }: PredefinedRule): object {
  const names = typeName.split('.');
  const extension = {
    ...fieldOf({ ...field, name: names.pop()!, optional: true }),
    extendee: `.${extendee}`,
    options: { '[buf.validate.predefined]': rules },
  };
  return { package: names.join('.'), extension: [extension] };
}

function enumOf({ typeName, values, closed }: EnumSchema): object {
  return {
    name: shortName(typeName),
    value: values.map(([name, number]) => ({ name, number })),
    options: { features: { enumType: closed ? 'CLOSED' : 'OPEN' } },
  };
}

function fillMessage(scope: Scope, typeName: string, fields: readonly FieldSchema[], schema?: MessageSchema): void {
  const oneofs = [...new Set(fields.flatMap(({ oneof }) => oneof ?? []))];
  const describe = (field: FieldSchema): object => {
    const { no, key, type, lenientUtf8, oneof } = field;
    if (!key) return { ...fieldOf(field), oneofIndex: oneof && oneofs.indexOf(oneof) };
    const name = `Field${no}MapEntry`;
    const parts = [
      fieldOf({ no: 1, name: 'key', type: key, lenientUtf8 }),
      fieldOf({ no: 2, name: 'value', type, lenientUtf8 }),
    ];
    const entry = { name, nestedType: [], enumType: [], field: parts, options: { mapEntry: true } };
    scope.nestedType.push(entry);
    return { ...fieldOf({ ...field, repeated: true }), type: 'TYPE_MESSAGE', typeName: `.${typeName}.${name}` };
  };
  Object.assign(scope, {
    field: fields.map(describe),
    oneofDecl: oneofs.map((name) => ({
      name,
      options: { '[buf.validate.oneof]': { required: schema?.requiredOneofs?.includes(name) } },
    })),
    options: { '[buf.validate.message]': schema?.rules },
  });
}

function fieldOf(field: FieldSchema): object {
  const { no, name, type, repeated, optional, required, oneof, delimited, lenientUtf8, rules } = field;
  const typeName = typeof type === 'string' ? (type.includes('.') ? type : undefined) : type.typeName;
  const kind = typeof type === 'object' ? 'enum' : typeName ? 'message' : (type as string);
  const hasPresence = optional === true || oneof !== undefined || kind === 'message';
  const features = {
    fieldPresence: required ? 'LEGACY_REQUIRED' : hasPresence ? 'EXPLICIT' : 'IMPLICIT',
    messageEncoding: delimited ? 'DELIMITED' : undefined,
    utf8Validation: lenientUtf8 ? 'NONE' : undefined,
  };
  return {
    name,
    number: no,
    label: repeated ? 'LABEL_REPEATED' : 'LABEL_OPTIONAL',
    type: `TYPE_${kind.toUpperCase()}`,
    typeName: typeName && `.${typeName}`,
    defaultValue: defaultOf(field),
    options: { features, '[buf.validate.field]': rules },
  };
}

/** In protobuf's text format. */
function defaultOf({ type, default: value }: FieldSchema): string | undefined {
  if (value === undefined || type === 'string') return value as string | undefined;
  if (typeof type === 'object') return type.values.find(([, number]) => number === value)?.[0];
  if (type !== 'bytes') return String(value).replace('Infinity', 'inf').replace('NaN', 'nan');
  return String(value).replace(/./gs, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, '0')}`);
}
