// The rules of buf/validate that JSON Schema can express. The others, such as expressions, are enforced and not shown.
import type { JsonObject, JsonValue } from '../json/types.js';
import type { EnumSchema, FieldSchema } from '../schema.js';

const SIZES = {
  string: { len: ['minLength', 'maxLength'], min_len: ['minLength'], max_len: ['maxLength'] },
  repeated: { min_items: ['minItems'], max_items: ['maxItems'] },
  map: { min_pairs: ['minProperties'], max_pairs: ['maxProperties'] },
};
const FORMATS = ['email', 'hostname', 'ipv4', 'ipv6', 'uri', 'uri_ref', 'uuid'];
const NUMBERS = /^(float|double|([us]?int|s?fixed)(32|64))$/;

export function isRequired({ rules }: FieldSchema): boolean {
  return rules?.required === true && !isIgnored(rules);
}

/** The keywords for a field's rules, and the rules of its items or its map's values. */
export function keywordsOf(
  rules: JsonObject | undefined,
  type: FieldSchema['type'],
): { own: object; inner?: JsonObject } {
  if (!rules || isIgnored(rules)) return { own: {} };
  const parts = rules as Record<string, JsonObject | undefined>;
  const own = Object.entries(parts).map(([kind, given = {}]) => {
    if (kind === 'string') return { ...sizes(SIZES.string, given), ...text(given) };
    if (kind === 'repeated')
      return { ...sizes(SIZES.repeated, given), ...(given.unique === true && { uniqueItems: true }) };
    if (kind === 'map') return sizes(SIZES.map, given);
    if (kind === 'enum') return names(given, type as EnumSchema);
    if (kind === 'bool') return choices(given);
    // A 64-bit integer may be written as a number or as text, and a list would refuse one of the two.
    return NUMBERS.test(kind) ? { ...range(given), ...(!kind.endsWith('64') && choices(given)) } : {};
  });
  return {
    own: Object.assign({}, ...own) as object,
    inner: (parts.repeated?.items ?? parts.map?.values) as JsonObject,
  };
}

function isIgnored({ ignore }: JsonObject): boolean {
  return ignore === 'IGNORE_ALWAYS' || ignore === 3;
}

function sizes(table: Record<string, string[]>, given: JsonObject): object {
  return Object.fromEntries(
    Object.entries(table).flatMap(([rule, keywords]) =>
      rule in given ? keywords.map((keyword) => [keyword, Number(given[rule])]) : [],
    ),
  );
}

function text(given: JsonObject): object {
  const format = FORMATS.find((name) => given[name] === true)?.replace('_ref', '-reference');
  const { pattern } = given;
  return {
    ...(format && { format }),
    ...(typeof pattern === 'string' && isPortable(pattern) && { pattern }),
    ...choices(given),
  };
}

/** Patterns are RE2's, and JavaScript reads its flags, named groups, POSIX classes and some escapes otherwise. */
function isPortable(pattern: string): boolean {
  return !/\(\?[^:]|\[:|\\[ACEPQpz]|\\x\{/.test(pattern);
}

function choices(given: JsonObject): object {
  const allowed = 'const' in given ? [given.const] : given.in;
  return { ...(allowed && { enum: allowed }), ...(given.not_in && { not: { enum: given.not_in } }) };
}

function names(given: JsonObject, { values }: EnumSchema): object {
  const allowed = ('const' in given ? [given.const] : given.in) as JsonValue[] | undefined;
  const barred = given.not_in as JsonValue[] | undefined;
  if (!allowed && !barred) return {};
  const fitting = values.filter(([, number]) => allowed?.includes(number) !== false && !barred?.includes(number));
  return { enum: fitting.map(([name]) => name) };
}

function range({ gt, gte, lt, lte }: JsonObject): object {
  // With the lower bound above the upper one, the rule excludes that range. These keywords cannot say so.
  if (Number(gt ?? gte) > Number(lt ?? lte)) return {};
  const bounds = Object.entries({ exclusiveMinimum: gt, minimum: gte, exclusiveMaximum: lt, maximum: lte });
  const isExact = (bound: unknown): boolean => typeof bound === 'number' || Number.isSafeInteger(Number(bound));
  return Object.fromEntries(
    bounds.filter(([, bound]) => isExact(bound)).map(([keyword, bound]) => [keyword, Number(bound)]),
  );
}
