// JSON Schemas of the types' ProtoJSON form, which is what `publish` reads and `log --json` prints.
import type { Documented, FieldModel, TypeModel } from '../codegen/model.js';
import { plainSchema, schemaKeyOf } from '../message/protojson/schemas.js';

/** Collects the schema of each type that is referred to, under its full name. */
export class JsonSchemas {
  readonly byName = new Map<string, object>();

  refer(type: FieldModel['type']): object {
    const plain = plainSchema(typeof type === 'string' ? type : type.typeName);
    if (plain || typeof type === 'string') return plain ?? {};
    if (!this.byName.has(type.typeName)) {
      // The name is taken first, since a type may hold itself.
      this.byName.set(type.typeName, {});
      this.byName.set(type.typeName, { title: type.typeName, ...notes(type), ...this.define(type) });
    }
    return { $ref: `#/components/schemas/${type.typeName}` };
  }

  private define(type: TypeModel): object {
    if (type.kind === 'enum') {
      const names = type.schema.values.map(([name]) => name);
      const members = type.members.flatMap(({ comment }, index) => (comment ? [`- ${names[index]}: ${comment}`] : []));
      const description = [type.comment, members.join('\n')].filter(Boolean).join('\n\n') || undefined;
      return { type: 'string', enum: names, description };
    }
    const properties = type.fields.map((field) => {
      const { no, oneof } = field.schema;
      const value = this.valueOf(field);
      // Keys beside a $ref are ignored, so a reference is wrapped.
      const schema = { ...('$ref' in value ? { allOf: [value] } : value), ...notes(field) };
      return [schemaKeyOf(field.schema), { ...schema, 'x-protobuf-field': no, 'x-protobuf-oneof': oneof }] as const;
    });
    return { type: 'object', properties: Object.fromEntries(properties) };
  }

  private valueOf({ type, schema }: FieldModel): object {
    const item = this.refer(type);
    if (schema.key) return { type: 'object', additionalProperties: item };
    return schema.repeated ? { type: 'array', items: item } : item;
  }
}

function notes({ comment, deprecated }: Documented): object {
  return { description: comment, deprecated: deprecated || undefined };
}
