import { UNKNOWN_FIELDS } from '../brands.js';
import { at, expected, placesOf } from '../fault.js';
import { isPlainObject } from '../../util/is-record.js';
import { holdsDataInKeys, isTypedArray, type Fields } from '../objects.js';
import { compile, quote } from './compile.js';
import type { BodyCodec } from './json-values.js';
import type { Field, Layout, Oneof } from './layout.js';
import { parseKey, SCALARS } from './scalars.js';
import { SIZED, tagOf } from './wire.js';

/** Compiles a function that checks and writes a type's fields, in declaration order as Python does. */
export function compileEncoder(layout: Layout): BodyCodec['write'] {
  const scope = {
    UNKNOWN_FIELDS,
    SCALARS,
    at,
    placesOf,
    checkList,
    checkMap,
    checkCase,
    parseKey,
    members: layout.members,
  };
  const steps = layout.members.map((member, position) => {
    const key = quote(member.property);
    return `property = ${key}; v = m[${key}];\n${writeMember(member, position)}`;
  });
  return compile(
    layout,
    scope,
    `return function encode(w, m, depth) {
      let v, property, key;
      try {
        ${steps.join('\n')}
      } catch (error) {
        throw at(error, property, key, placesOf(fields, property));
      }
      if (m[UNKNOWN_FIELDS]) for (const bytes of m[UNKNOWN_FIELDS]) w.raw(bytes);
    }`,
  );
}

function writeMember(member: Field | Oneof, position: number): string {
  if (member.shape === 'oneof') {
    const cases = member.cases.map(
      (field) => `case ${quote(field.property)}:
        property = ${quote(`${member.property}.${field.property}`)}; ${writeValue(field, 'v.value')} break;`,
    );
    return `switch (checkCase(members[${position}], v)) { ${cases.join('\n')} }`;
  }
  const codec = `c${member.index}`;
  if (member.shape === 'list') return `v = checkList(v); ${writeList(member)} key = undefined;`;
  if (member.shape === 'map') return `for (key of Object.keys(checkMap(v))) { ${writeEntry(member)} } key = undefined;`;
  if (member.required) return writeValue(member, 'v');
  if (member.shape === 'nullable') {
    return `if (v !== undefined${member.holdsNull ? '' : ' && v !== null'}) { ${writeValue(member, 'v')} }`;
  }
  return `v = ${codec}.check(v);
    if (!${codec}.isZero(v)) ${codec}.write(w.uint32(${tagOf(member.no, member.codec.wireType)}), v, depth);`;
}

function writeValue({ index, codec, no }: Field, value: string, fieldNumber = no): string {
  return `c${index}.write(w.uint32(${tagOf(fieldNumber, codec.wireType)}), c${index}.check(${value}), depth);`;
}

function writeList(field: Field): string {
  const each = 'for (key = 0; key < v.length; key++)';
  if (!field.packed) return `${each} ${writeValue(field, 'v[key]')}`;
  const codec = `c${field.index}`;
  const items = field.codec.writePacked
    ? `${each} ${codec}.check(v[key]); ${codec}.writePacked(w, v);`
    : `w.fork(); ${each} ${codec}.write(w, ${codec}.check(v[key]), depth); w.ldelim();`;
  return `if (v.length > 0) { w.uint32(${tagOf(field.no, SIZED)}); ${items} }`;
}

function writeEntry(field: Field): string {
  const keyType = field.key!;
  return `w.uint32(${tagOf(field.no, SIZED)}).fork().uint32(${tagOf(1, SCALARS[keyType].wireType)});
    SCALARS[${quote(keyType)}].write(w, parseKey(${quote(keyType)}, key));
    ${writeValue(field, 'v[key]', 2)}
    w.ldelim();`;
}

export function checkList(value: unknown): ArrayLike<unknown> {
  return Array.isArray(value) || isTypedArray(value) ? value : expected('a list', value);
}

export function checkMap(value: unknown): Fields {
  return isPlainObject(value) ? value : expected('a plain object', value);
}

/** The selected case of a oneof, if any. */
export function checkCase({ cases }: Oneof, value: unknown): unknown {
  if (holdsDataInKeys(value)) {
    if (cases.some(({ property }) => property === value.case)) return value.case;
    // Anything else in it, such as `{ card: 'visa' }`, would be lost silently.
    if (Object.values(value).every((item) => item === undefined)) return undefined;
  }
  const names = cases.map(({ property }) => quote(property)).join(', ');
  return expected(`{ case, value } with a case among ${names}`, holdsDataInKeys(value) ? (value.case ?? value) : value);
}
