import { Message, type MessagePackage, type MessageType } from '../message/index.js';
import { validatorOf } from '../message/rules/validator.js';
import type { FieldSchema, MessageSchema, Validate } from '../message/schema.js';
import { AnyMessage, TimestampMessage } from '../message/well-known.js';
import { buildSchema } from './build-schema.js';
import { packageTree, typesOfFiles } from './model.js';
import type { EnumModel, FileModel, MessageModel, PackageModel, TypeModel } from './model.js';
import { exportName, localName, publicName } from './names.js';
import { requirePeers } from './rules/peers.js';
import type { SchemaInput } from './sources.js';

type Classes = Map<MessageModel, MessageType>;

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
  const { files } = buildSchema(input);
  const classes = classesOf(files);
  const packageOf = ({ name, files, children }: PackageModel): MessagePackage => ({
    ...membersOf(
      files.flatMap(({ types }) => types),
      classes,
    ),
    ...Object.fromEntries([...children].map(([segment, child]) => [exportName(segment), packageOf(child)])),
    $package: name,
  });
  return packageOf(packageTree(files));
}

function classesOf(files: FileModel[]): Classes {
  const classes: Classes = new Map();
  let validate: Validate | undefined;

  const fieldsOf = (model: MessageModel): FieldSchema[] =>
    model.fields.map(({ schema, type }) => ({
      ...schema,
      type: typeof type === 'string' ? type : type.kind === 'enum' ? type.schema : classes.get(type)!,
    }));

  for (const model of typesOfFiles(files)) {
    if (model.kind === 'enum') continue;
    const { typeName, topicClash, file, reply, progress } = model;
    const $schema: MessageSchema = {
      package: file.package,
      topicClash,
      kind: model.delivery,
      reply: reply && (() => classes.get(reply)!),
      progress: progress && (() => classes.get(progress)!),
      key: model.key?.property,
      validate: model.isValidated ? (validate ??= validatorOf(requirePeers(file.path))) : undefined,
      ...model.rules,
      fields: () => fieldsOf(model),
    };
    const base = (BASE_CLASSES.get(typeName) ?? Message) as typeof Message;
    const type = Object.assign(class extends base {}, membersOf(model.nested, classes), { typeName, $schema });
    classes.set(model, Object.defineProperty(type, 'name', { value: localName(model) }));
  }
  return classes;
}

function membersOf(types: TypeModel[], classes: Classes): object {
  return Object.fromEntries(
    types.map((type) => [publicName(type), type.kind === 'enum' ? enumOf(type) : classes.get(type)]),
  );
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
