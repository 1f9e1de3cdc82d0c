import { ConfigurationError } from '../../errors.js';
import { show } from '../../util/text.js';
import { isMessageType, type MessageType } from '../../message/index.js';
import { plainSchema, schemaKeyOf } from '../../message/protojson/schemas.js';
import type { FieldSchema } from '../../message/schema.js';

/** An OpenAPI 3.0 schema, as the decorators of `@nestjs/swagger` take it. */
export interface JsonSchema {
  /** The full proto name of a message or an enum. */
  title?: string;
  /** Absent where any JSON fits. */
  type?: string;
  /** Such as `int64` or `date-time`. */
  format?: string;
  /** For a `Duration`. */
  pattern?: string;
  /** For `NullValue`. */
  nullable?: boolean;
  /** An enum's names. */
  enum?: (string | null)[];
  /** A message's fields. */
  properties?: Record<string, JsonSchema>;
  /** A map's values. */
  additionalProperties?: JsonSchema;
  /** A list's items. */
  items?: JsonSchema;
}

/** Types that hold each other unfold without end in sight, so each further level must fit within this many fields. */
const MAX_FIELDS = 2_000;

/**
 * The schema of a type's ProtoJSON form, for `@ApiBody({ schema })`. Nested types are written out in place. Where a type
 * holds itself, or the schema grows past 2,000 fields, the deeper ones are plain objects.
 */
export function jsonSchemaOf(type: MessageType): JsonSchema {
  if (!isMessageType(type))
    throw new ConfigurationError(`jsonSchemaOf takes a generated class, but got ${show(type)}.`);
  const pending: Unfolding[] = [];
  const root = schemaOf(type, [], pending);
  let fields = 0;
  // Breadth first, so that the limit cuts the deepest.
  for (const { type: message, outer, schema } of pending) {
    const members = message.$schema.fields();
    if ((fields += members.length) > MAX_FIELDS && schema !== root) break;
    schema.properties = Object.fromEntries(
      members.map((field) => [schemaKeyOf(field), shaped(field, schemaOf(field.type, [...outer, message], pending))]),
    );
  }
  return root;
}

/** A message whose schema has no properties yet. */
interface Unfolding {
  readonly type: MessageType;
  readonly outer: readonly MessageType[];
  readonly schema: JsonSchema;
}

function schemaOf(type: FieldSchema['type'], outer: readonly MessageType[], pending: Unfolding[]): JsonSchema {
  const plain = plainSchema(typeof type === 'string' ? type : type.typeName);
  if (plain || typeof type === 'string') return forOpenApi(plain ?? {});
  if (typeof type === 'object')
    return { title: type.typeName, type: 'string', enum: type.values.map(([name]) => name) };
  const schema = { title: type.typeName, type: 'object' };
  if (!outer.includes(type)) pending.push({ type, outer, schema });
  return schema;
}

function shaped({ key, repeated }: FieldSchema, item: JsonSchema): JsonSchema {
  if (key) return { type: 'object', additionalProperties: item };
  return repeated ? { type: 'array', items: item } : item;
}

/** OpenAPI 3.0 has one type for a value, no `null` type, no `contentEncoding`, and no list without items. */
function forOpenApi(plain: object): JsonSchema {
  const { type } = plain as { type?: unknown };
  if (Array.isArray(type)) return { ...plain, type: 'string' };
  if (type === 'null') return { type: 'string', nullable: true, enum: [null] };
  if (type === 'array') return { type, items: {} };
  return 'contentEncoding' in plain ? { type: 'string', format: 'byte' } : structuredClone(plain);
}
