import { Message, type MessagePackage, type MessageType } from '../message/index.js';
import type { FieldSchema, MessageSchema } from '../message/schema.js';
import { AnyMessage, TimestampMessage } from '../message/well-known.js';
import { buildSchema } from './build-schema.js';
import { packageTree, type EnumModel, type MessageModel, type PackageModel, type TypeModel } from './model.js';
import { exportName, localName, publicName } from './names.js';
import type { SchemaInput } from './sources.js';

const BASE_CLASSES = new Map<string, unknown>([
  ['google.protobuf.Any', AnyMessage],
  ['google.protobuf.Timestamp', TimestampMessage],
]);

/**
 * Loads `.proto` files with no generated code. The result has the shape of a generated root index, and its classes
 * behave as generated ones do.
 * @throws SchemaError
 */
export function loadMessages(input: SchemaInput): MessagePackage {
  const classes = new Map<MessageModel, MessageType>();

  const membersOf = (types: TypeModel[]): object =>
    Object.fromEntries(types.map((type) => [publicName(type), type.kind === 'enum' ? enumOf(type) : classOf(type)]));

  const fieldsOf = (model: MessageModel): FieldSchema[] =>
    model.fields.map(({ schema, type }) => ({
      ...schema,
      type: typeof type === 'string' ? type : type.kind === 'enum' ? type.schema : classes.get(type)!,
    }));

  const classOf = (model: MessageModel): MessageType => {
    const { typeName, topicClash, file, reply } = model;
    const $schema: MessageSchema = {
      package: file.package,
      topicClash,
      kind: model.delivery,
      reply: reply && (() => classes.get(reply)!),
      fields: () => fieldsOf(model),
    };
    const base = (BASE_CLASSES.get(typeName) ?? Message) as typeof Message;
    const type = Object.assign(class extends base {}, membersOf(model.nested), { typeName, $schema });
    classes.set(model, Object.defineProperty(type, 'name', { value: localName(model) }));
    return type;
  };

  const packageOf = ({ name, files, children }: PackageModel): MessagePackage => ({
    ...membersOf(files.flatMap((file) => file.types)),
    ...Object.fromEntries([...children].map(([segment, child]) => [exportName(segment), packageOf(child)])),
    $package: name,
  });

  return packageOf(packageTree(buildSchema(input).files));
}

/** Maps names to numbers and back, as a TypeScript enum does. */
function enumOf({ members }: EnumModel): object {
  return Object.fromEntries(
    members.flatMap(({ name, number }): [string | number, string | number][] => [
      [name, number],
      [number, name],
    ]),
  );
}
