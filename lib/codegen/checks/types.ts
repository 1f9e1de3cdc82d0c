import { camelCase } from '../../message/schema.js';
import { featureOf } from '../features.js';
import { covers } from '../model.js';
import { fail, isSet, optionOf, textOf } from '../parser/ast.js';
import type { EnumNode, EnumValueNode, FieldNode, MessageNode, Range, TypeNode } from '../parser/ast.js';
import { MAX_FIELD_NUMBER } from './fields.js';

const MAX_INT32 = 2 ** 31 - 1;

export function checkMessage(message: MessageNode): void {
  const { fields, extensionRanges, reservedRanges } = message;
  if (message.file.edition === 'proto3' && extensionRanges[0]) {
    fail(message, 'proto3 has no extension ranges', extensionRanges[0].line);
  }
  const isMessageSet = isSet(message, 'message_set_wire_format');
  if (isMessageSet && fields[0]) fail(fields[0], 'a message set has only extensions');
  checkRanges(message, [...reservedRanges, ...extensionRanges], 1, isMessageSet ? MAX_INT32 : MAX_FIELD_NUMBER);
  checkReserved(message, fields);
  for (const field of fields) {
    if (covers(extensionRanges, field.number)) fail(field, `the number ${field.number} is set aside for extensions`);
  }
  for (const [field, other, number] of clashes(fields, (each) => each.number)) {
    fail(field, `${field.name} and ${other.name} both have the number ${number}`);
  }

  if (isSet(message, 'deprecated_legacy_json_field_conflicts')) return;
  const isStrict = featureOf(message, 'json_format') === 'ALLOW';
  const byDefault = (field: FieldNode): string => camelCase(field.name);
  const inJson = (field: FieldNode): string => textOf(optionOf(field, 'json_name')) ?? byDefault(field);
  for (const [field, other, name] of [...clashes(fields, byDefault), ...clashes(fields, inJson)]) {
    if (isStrict || (name !== byDefault(field) && name !== byDefault(other))) {
      fail(field, `${field.name} and ${other.name} both have the JSON name "${name}"; rename one`);
    }
  }
}

export function checkEnum(node: EnumNode): void {
  const { values, name } = node;
  const [first] = values;
  if (!first) fail(node, `enum ${name} needs a value`);
  if (first.number !== 0 && featureOf(node, 'enum_type') === 'OPEN')
    fail(first, `the first value of ${name} must be 0`);
  for (const value of values) {
    if (value.number !== (value.number | 0)) fail(value, `the number of ${value.name} must fit in an int32`);
  }
  checkRanges(node, node.reservedRanges, -MAX_INT32 - 1, MAX_INT32);
  checkReserved(node, values);

  const [alias] = clashes(values, (value) => value.number);
  if (alias && !isSet(node, 'allow_alias')) {
    const [value, other, number] = alias;
    fail(value, `${value.name} and ${other.name} both have the number ${number}; set option allow_alias = true`);
  }
  if (!alias && isSet(node, 'allow_alias')) {
    fail(node, `${name} has no aliases; remove allow_alias`, optionOf(node, 'allow_alias')?.line);
  }

  if (featureOf(node, 'json_format') !== 'ALLOW') return;
  const prefix = new RegExp(`^_*${[...name.replaceAll('_', '')].join('_*')}_*(?=[^_])`, 'i');
  const simplified = (value: EnumValueNode): string => camelCase(`_${value.name.replace(prefix, '').toLowerCase()}`);
  for (const [value, other] of clashes(values, simplified)) {
    if (value.number === other.number) continue;
    fail(value, `${value.name} and ${other.name} differ only in case or in the enum's prefix; rename one`);
  }
}

/** Each item whose key an earlier one has, with that one and the key. */
export function clashes<T, K>(items: T[], keyOf: (item: T) => K): [T, T, K][] {
  const seen = new Map<K, T>();
  const found: [T, T, K][] = [];
  for (const item of items) {
    const key = keyOf(item);
    const earlier = seen.get(key);
    if (earlier) found.push([item, earlier, key]);
    else seen.set(key, item);
  }
  return found;
}

function checkRanges(type: TypeNode, ranges: Range[], min: number, max: number): void {
  let previous: Range | undefined;
  for (const range of ranges.toSorted((a, b) => a.from - b.from)) {
    const { from, line } = range;
    const to = range.to === Infinity ? max : range.to;
    if (from < min || to > max || from > to) fail(type, `a range must run upwards, within ${min} to ${max}`, line);
    if (previous && from <= previous.to) fail(type, `two ranges overlap at ${from}`, Math.max(line, previous.line));
    previous = range;
  }
}

function checkReserved(type: TypeNode, members: (FieldNode | EnumValueNode)[]): void {
  for (const [{ name, line }] of clashes(type.reservedNames, (each) => each.name)) {
    fail(type, `the name ${name} is reserved twice`, line);
  }
  const names = new Set(type.reservedNames.map(({ name }) => name));
  for (const member of members) {
    if (names.has(member.name)) fail(member, `the name ${member.name} is reserved`);
    if (covers(type.reservedRanges, member.number)) fail(member, `the number ${member.number} is reserved`);
  }
}
