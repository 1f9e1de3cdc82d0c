import { classOf, isEncodable, OMITTED_FIELDS, UNKNOWN_FIELDS } from '../brands.js';
import { EncodeError } from '../errors.js';
import { describeInPlaceOf, describeValue } from '../fault.js';
import { isPlainObject } from '../../util/is-record.js';
import { holdsDataInKeys, isTypedArray, setOwn, type Fields } from '../objects.js';
import { compile, quote, unsetValue } from './compile.js';
import type { Field, Layout, Oneof } from './layout.js';

export type Init = (message: object, init: unknown) => void;

/** Compiles the body of a type's constructor. */
export function compileInit(layout: Layout): Init {
  const scope = {
    OMITTED_FIELDS,
    UNKNOWN_FIELDS,
    members: layout.members,
    checkKeys: keyChecker(layout),
    adoptList,
    adoptMap,
    adoptOneof,
  };
  return compile(
    layout,
    scope,
    `return function init(m, given) {
      if (given === undefined || given === null) given = {};
      else checkKeys(given);
      let v, omitted;
      ${layout.members.map(assignment).join('\n')}
      if (omitted) Object.defineProperty(m, OMITTED_FIELDS, { value: omitted });
      if (given[UNKNOWN_FIELDS]) m[UNKNOWN_FIELDS] = given[UNKNOWN_FIELDS];
    }`,
  );
}

function assignment(member: Field | Oneof, position: number): string {
  const key = quote(member.property);
  const isUnset = member.shape === 'nullable' && member.holdsNull ? 'v === undefined' : 'v === undefined || v === null';
  const note = member.shape === 'plain' ? `(omitted ??= []).push(${key});` : '';
  return `v = given[${key}];
    if (${isUnset}) { m[${key}] = ${unsetValue(member)}; ${note} }
    else m[${key}] = ${adoption(member, position)};`;
}

function adoption(member: Field | Oneof, position: number): string {
  if (member.shape === 'oneof') return `adoptOneof(members[${position}], v)`;
  if (member.shape === 'list') return `adoptList(f${member.index}, v)`;
  if (member.shape === 'map') return `adoptMap(f${member.index}, v)`;
  return member.codec.adopt ? `c${member.index}.adopt(v)` : 'v';
}

function adoptList({ codec }: Field, input: unknown): unknown {
  const items = isTypedArray(input) ? Array.from(input) : input;
  if (!Array.isArray(items)) return input;
  return codec.adopt ? items.map((item) => codec.adopt!(item)) : items.slice();
}

function adoptMap({ codec }: Field, input: unknown): unknown {
  if (!isPlainObject(input)) return input;
  const map: Fields = {};
  for (const [key, value] of Object.entries(input)) setOwn(map, key, codec.adopt ? codec.adopt(value) : value);
  return map;
}

function adoptOneof({ cases }: Oneof, input: unknown): unknown {
  if (!holdsDataInKeys(input)) return input;
  const field = cases.find(({ property }) => property === input.case);
  if (!field) return input;
  return { case: input.case, value: field.codec.adopt ? field.codec.adopt(input.value) : input.value };
}

function keyChecker(layout: Layout): (init: unknown) => void {
  const { typeName } = layout.type;
  const keys = new Set(layout.members.map(({ property }) => property));
  return (init) => {
    if (!holdsDataInKeys(init) || (isEncodable(init) && classOf(init).typeName !== typeName)) {
      throw new EncodeError(
        `The constructor of ${typeName} takes an object of its fields, got ${describeInPlaceOf(layout.type, init)}.`,
      );
    }
    for (const key of Object.keys(init)) {
      if (keys.has(key) || (key === '$typeName' && init[key] === typeName)) continue;
      throw new EncodeError(`${typeName} has no field ${describeValue(key)}. ${hint(layout, key)}`);
    }
  };
}

function hint({ fields, members }: Layout, key: string): string {
  const loose = (name: string): string => name.replaceAll(/[_$]/g, '').toLowerCase();
  const meant = fields.find(({ property }) => loose(property) === loose(key));
  if (meant?.oneof) return `It is part of a oneof: write ${meant.oneof}: { case: '${meant.property}', value }.`;
  if (meant) return `Did you mean "${meant.property}"?`;
  return members.length > 0 ? `Its fields are ${members.map(({ property }) => property).join(', ')}.` : 'It has none.';
}
