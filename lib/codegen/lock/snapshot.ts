import { portablePath } from '../files.js';
import { allTypes, holdsMessage, type FieldModel, type FileModel, type TypeModel } from '../model.js';
import { DELIVERY_OPTIONS } from './delivery-options.js';
import type { Member, TypeEntry } from './entries.js';
import { formatReserved } from './reserved.js';

/** These come with the library or its peers, even if an app has a copy, and never change how they are written. */
const BUILT_IN = /^(google\/protobuf\/|buf\/validate\/validate\.proto$|protobunny\/(commons|options|results)\.proto$)/;

/** The entries for a schema as it is now. */
export function snapshot(files: readonly FileModel[], lockDirectory: string): TypeEntry[] {
  return files
    .filter(({ name }) => !BUILT_IN.test(name))
    .flatMap(({ path, types }) => allTypes(types).map((type) => entryOf(type, portablePath(lockDirectory, path))));
}

function entryOf(type: TypeModel, file: string): TypeEntry {
  const name = type.typeName;
  const reserved = formatReserved(type.reserved);
  if (type.kind === 'enum') {
    const members = type.schema.values.map(([value, number]) => ({ number, name: value }));
    return { name, form: 'enum', file, reserved, closed: type.schema.closed, members };
  }
  const members = type.fields.map(memberOf);
  const delivery = Object.fromEntries(DELIVERY_OPTIONS.map((option) => [option.name, option.read(type)]));
  return { name, form: 'message', file, reserved, ...delivery, topicClash: type.topicClash, members };
}

function memberOf(field: FieldModel): Member {
  const { type, schema } = field;
  const typeName = typeof type === 'string' ? type : type.typeName;
  return {
    number: schema.no,
    name: schema.name,
    type: schema.key ? `map<${schema.key},${typeName}>` : typeName,
    repeated: schema.repeated,
    // A message field always has presence, so `optional` changes nothing for it.
    optional: (schema.optional || schema.oneof !== undefined) && !holdsMessage(field),
    required: schema.required,
    delimited: schema.delimited,
    oneof: schema.oneof,
    default: defaultOf(field),
    json: schema.jsonName,
  };
}

/** Undefined where the default is zero, whether or not that is declared. */
function defaultOf({ type, schema }: FieldModel): string | undefined {
  const isSingleEnum = typeof type !== 'string' && type.kind === 'enum' && !schema.repeated && !schema.key;
  const value = schema.default ?? (isSingleEnum ? type.schema.values[0]![1] : undefined);
  const isZero = !value || (value === '0' && type !== 'string' && type !== 'bytes');
  return isZero ? undefined : String(value);
}
