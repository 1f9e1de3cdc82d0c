// Every proto name becomes a TypeScript name here. A proto name cannot contain `$`, so adding one never collides.
import { camelCase } from '../message/schema.js';
import type { TypeModel } from './model.js';

const words = (text: string): string[] => text.trim().split(/\s+/);

const KEYWORDS = words(`
  any arguments as asserts await bigint boolean break case catch class const continue debugger default delete do else
  enum eval export extends false finally for function if implements import in infer instanceof interface intrinsic keyof
  let never new null number object package private protected public readonly return satisfies static string super
  switch symbol this throw true try typeof undefined unique unknown var void while with yield`);

const OF_OBJECTS = words(`
  constructor hasOwnProperty isPrototypeOf propertyIsEnumerable toLocaleString toString valueOf __proto__
  __defineGetter__ __defineSetter__ __lookupGetter__ __lookupSetter__`);

/** Globals that generated code, or what compilers add to it, relies on. */
const GLOBALS = words('Object Promise Reflect Symbol Uint8Array exports global globalThis jest module require');

/** A module that exports `then` passes for a promise, and importing it dynamically fails. */
const RESERVED_LOCALS = new Set([...KEYWORDS, ...GLOBALS, 'then']);
const RESERVED_PROPERTIES = new Set([...OF_OBJECTS, ...words('makeResult toBinary toJSON')]);
const RESERVED_STATICS = new Set([
  ...KEYWORDS,
  ...OF_OBJECTS,
  ...words('apply bind call caller fromBinary fromJSON length name prototype then typeName'),
]);
/** Module loaders act on these. */
const RESERVED_EXPORTS = new Set(words('default then __esModule __proto__'));

/** Whether the name may be exported, but not declared. */
export function isKeyword(name: string): boolean {
  return KEYWORDS.includes(name);
}

/** The identifier under which a type is declared in its module. Nested types are flat, so none can shadow another. */
export function localName({ names }: TypeModel): string {
  const name = names.join('$');
  // Compilers name their helpers with a leading underscore.
  return RESERVED_LOCALS.has(name) || name.startsWith('_') ? `${name}$` : name;
}

/** The identifier of an enum's schema. An enum has no nested types whose names could clash with it. */
export function enumSchemaName({ names }: TypeModel): string {
  return `${names.join('$')}$enum`;
}

/** The name under which an index exports a top-level type or a subpackage. */
export function exportName(name: string): string {
  return RESERVED_EXPORTS.has(name) ? `${name}$` : name;
}

/** The name under which a type is reached: in its package's index, or on the class that it is nested in. */
export function publicName({ names }: TypeModel): string {
  const name = names.at(-1)!;
  if (names.length === 1) return exportName(name);
  return RESERVED_STATICS.has(name) ? `${name}$` : name;
}

/** The property of a field or oneof. It differs from those already `taken`, and is added to them. */
export function propertyName(name: string, taken: Set<string>): string {
  let property = /^[a-z]/i.test(camelCase(name)) ? camelCase(name) : name;
  if (RESERVED_PROPERTIES.has(property)) property += '$';
  while (taken.has(property)) property += '$';
  taken.add(property);
  return property;
}

/** `STAGE_` for enum `Stage`, if every value starts with it and is still an identifier without it. */
export function enumPrefix(enumName: string, values: string[]): string | undefined {
  const prefix = `${enumName.replace(/([a-z\d])([A-Z])|([A-Z])([A-Z][a-z])/g, '$1$3_$2$4').toUpperCase()}_`;
  const fits = (value: string): boolean => value.startsWith(prefix) && /^[a-z]/i.test(value.slice(prefix.length));
  return values.every(fits) ? prefix : undefined;
}

export function enumMemberName(value: string, prefix: string | undefined): string {
  return value === '__proto__' ? `${value}$` : value.slice(prefix?.length ?? 0);
}
