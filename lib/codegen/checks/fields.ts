import { camelCase } from '../../message/schema.js';
import { featureOf, ownFeature } from '../features.js';
import { covers } from '../model.js';
import { fail, isList, isSet, isSingle, optionOf, textOf, usesEditions, type FieldNode } from '../parser/ast.js';
import { checkScalar } from './values.js';

export const MAX_FIELD_NUMBER = 2 ** 29 - 1;
/** The types that the key of a map or of a job may have. */
export const KEY_TYPE = /^((s?fixed|[su]?int)(32|64)|bool|string)$/;

export function isPackable({ label, type, target }: FieldNode): boolean {
  return label === 'repeated' && target?.kind !== 'message' && type !== 'string' && type !== 'bytes';
}

/** The rules that a field or extension must keep whatever its neighbours are. */
export function checkField(field: FieldNode): void {
  const { name, number, key, target, file, extendee } = field;
  // `checkExtension` checks the upper limit of an extension.
  if (number < 1 || (number > MAX_FIELD_NUMBER && !extendee) || (number >= 19_000 && number <= 19_999)) {
    fail(field, `the number of ${name} must be from 1 to ${MAX_FIELD_NUMBER}, outside 19000-19999`);
  }
  checkLabel(field);
  if (field.isGroup && file.edition !== 'proto2') fail(field, 'only proto2 has groups; use a message');
  if (key && !KEY_TYPE.test(key)) {
    fail(field, `a map's key must be an integer type, bool or string, not ${key}`);
  }
  if (target?.kind === 'enum') {
    if (featureOf(target, 'enum_type') === 'CLOSED' && (file.edition === 'proto3' || isImplicit(field))) {
      fail(field, `${target.fullName} is a closed enum, which a proto3 or implicit-presence field cannot hold`);
    }
  }
  checkDefault(field);
  checkFieldOptions(field);
  if (usesEditions(file)) checkFeatures(field);
  if (extendee) checkExtension(field);
}

function isImplicit(field: FieldNode): boolean {
  const isPlain = isSingle(field) && !field.label && !field.extendee;
  return isPlain && featureOf(field, 'field_presence') === 'IMPLICIT';
}

function checkLabel(field: FieldNode): void {
  const { label, key, file, name } = field;
  const inOneof = field.parent?.kind === 'oneof';
  if (key && (inOneof || field.extendee)) fail(field, `a map cannot be ${inOneof ? 'in a oneof' : 'an extension'}`);
  if (key || inOneof) {
    if (label) fail(field, `${key ? 'a map' : 'a member of a oneof'} cannot be "${label}"`);
  } else if (file.edition === 'proto2') {
    if (!label) fail(field, `in proto2, ${name} must be optional, required or repeated; or set syntax = "proto3"`);
  } else if (file.edition === 'proto3') {
    if (label === 'required') fail(field, 'proto3 has no required fields');
  } else if (label && label !== 'repeated') fail(field, `editions replace "${label}" with features.field_presence`);
}

function checkDefault(field: FieldNode): void {
  const value = optionOf(field, 'default');
  if (!value) return;
  if (field.file.edition === 'proto3') fail(field, 'proto3 has no default values');
  if (isList(field) || field.target?.kind === 'message' || isImplicit(field)) {
    fail(field, 'only a single scalar or enum field with presence can have a default');
  }
  checkScalar(field, value, `the default of ${field.name}`, field.file);
}

function checkFieldOptions(field: FieldNode): void {
  const jsonName = optionOf(field, 'json_name');
  if (jsonName && jsonName.kind !== 'string') fail(field, 'json_name must be a quoted string');
  if (/^\[.*\]$/s.test(textOf(jsonName) ?? '')) fail(field, 'a json_name in brackets would look like an extension');
  if (jsonName && field.extendee && textOf(jsonName) !== camelCase(field.name)) {
    fail(field, 'an extension cannot have a json_name');
  }
  if (optionOf(field, 'packed') && usesEditions(field.file)) {
    fail(field, 'editions replace "packed" with features.repeated_field_encoding');
  }
  if ((isSet(field, 'packed') || ownFeature(field, 'repeated_field_encoding') === 'PACKED') && !isPackable(field)) {
    fail(field, 'only repeated numbers, bools and enums can be packed');
  }
  if (isSet(field, 'lazy') && field.target?.kind !== 'message' && !field.key) fail(field, 'only messages can be lazy');
  const jstype = textOf(optionOf(field, 'jstype')) ?? 'JS_NORMAL';
  if (jstype !== 'JS_NORMAL' && (field.target || !field.type.endsWith('64'))) {
    fail(field, 'jstype is only for 64-bit integers');
  }
}

function checkFeatures(field: FieldNode): void {
  const isMessage = field.target?.kind === 'message';
  const isPlain = isSingle(field) && !field.extendee;
  const applies = [
    ['field_presence', isPlain && !(isMessage && ownFeature(field, 'field_presence') === 'IMPLICIT')],
    ['repeated_field_encoding', isList(field)],
    ['utf8_validation', field.type === 'string' || !!field.key],
    ['message_encoding', isMessage && !field.key],
  ] as const;
  for (const [feature, allowed] of applies) {
    const value = ownFeature(field, feature);
    if (value && !allowed) fail(field, `features.${feature} = ${value} does not apply to a field like ${field.name}`);
  }
}

function checkExtension(field: FieldNode): void {
  const { number } = field;
  const message = field.extendee!.target!;
  if (field.label === 'required') fail(field, 'an extension cannot be required');
  if (field.file.edition === 'proto3' && !/^google\.protobuf\.\w+Options$/.test(message.fullName)) {
    fail(field, 'proto3 can extend only the options messages', field.extendee!.line);
  }
  const max = isSet(message, 'message_set_wire_format') ? 2 ** 31 - 2 : MAX_FIELD_NUMBER;
  if (number > max || !covers(message.extensionRanges, number)) {
    fail(field, `${message.fullName} does not declare ${number} as an extension number`);
  }
}
