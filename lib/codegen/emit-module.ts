import type { JsonType, ScalarType } from '../message/schema.js';
import { allTypes, holdsMessage, kindOf } from './model.js';
import type { EnumModel, FieldModel, FileModel, MessageModel, TypeModel } from './model.js';
import { enumSchemaName, localName, publicName } from './names.js';
import { docComment, entries, fileText, indent, literal, paragraphs, stringLiteral } from './syntax.js';

const BASE_CLASSES: ReadonlyMap<string, string> = new Map([
  ['google.protobuf.Any', 'AnyMessage'],
  ['google.protobuf.Timestamp', 'TimestampMessage'],
]);

const NAMED_TYPES: Partial<Record<ScalarType | JsonType, string>> = {
  bool: 'boolean',
  string: 'string',
  bytes: 'Uint8Array',
  'commons.JsonContent': '$.JsonValue',
  'google.protobuf.Value': '$.JsonValue',
  'google.protobuf.Struct': '$.JsonObject',
  'google.protobuf.ListValue': '$.JsonValue[]',
};

/** The module for one `.proto` file. `specifierOf` gives the path by which it imports another file's module. */
export function emitModule(file: FileModel, specifierOf: (file: FileModel) => string, prefix?: string): string {
  return new ModuleEmitter(file, prefix).emit(specifierOf);
}

class ModuleEmitter {
  /** Modules are imported whole and never through an index, so imports neither clash nor form a cycle. */
  private readonly aliases = new Map<FileModel, string>();
  private readonly takenAliases = new Set<string>();

  constructor(
    private readonly file: FileModel,
    private readonly prefix: string | undefined,
  ) {}

  emit(specifierOf: (file: FileModel) => string): string {
    const origin = `Source: ${this.file.name}`;
    if (this.file.types.length === 0) return fileText(origin, ['export {};']);
    const types = allTypes(this.file.types);
    const hasRules = types.some((type) => type.kind === 'message' && type.isValidated);
    const declarations = types.map((type) => (type.kind === 'enum' ? this.enum(type) : this.message(type)));
    const imports = [
      "import * as $ from 'nestjs-protobunny/runtime';",
      ...(hasRules ? ["import * as $validation from 'nestjs-protobunny/validation';"] : []),
      ...[...this.aliases].map(([file, alias]) => `import * as ${alias} from ${stringLiteral(specifierOf(file))};`),
    ];
    const renamed = this.file.types
      .filter((type) => localName(type) !== publicName(type))
      .map((type) => `export { ${localName(type)} as ${publicName(type)} };`);
    return fileText(origin, imports, ...declarations, renamed);
  }

  private enum(model: EnumModel): string[] {
    const { values, ...rest } = model.schema;
    const members = model.members.flatMap((member) => [...docComment(member), `${member.name} = ${member.number},`]);
    const pairs = values.map(([name, number]) => `[${stringLiteral(name)}, ${number}],`);
    return [
      ...docComment(model),
      `export enum ${localName(model)} {`,
      ...indent(members),
      '}',
      '',
      `export const ${enumSchemaName(model)}: $.EnumSchema = {`,
      ...indent([...entries(rest).map((entry) => `${entry},`), 'values: [', ...indent(pairs), '],']),
      '};',
    ];
  }

  private message(model: MessageModel): string[] {
    const name = localName(model);
    const base = BASE_CLASSES.get(model.typeName) ?? 'Message';
    const typeName = stringLiteral(model.typeName);
    const fields = model.fields.map((field) => this.fieldSchema(field));
    const reply = model.reply && this.reference(model.reply, localName(model.reply));
    // Left to infer it, TypeScript gives each field's rules the keys of the others, as undefined, which is not JSON.
    const returnType = model.isValidated ? ': $.FieldSchema[]' : '';
    const progress = model.progress && this.reference(model.progress, localName(model.progress));
    const schema = [
      `package: ${stringLiteral(model.file.package)},`,
      ...(this.prefix === undefined ? [] : [`projectPrefix: ${stringLiteral(this.prefix)},`]),
      ...(model.topicClash ? [`topicClash: ${stringLiteral(model.topicClash)},`] : []),
      ...(model.delivery ? [`kind: ${stringLiteral(model.delivery)},`] : []),
      ...(reply ? [`reply: () => ${reply},`] : []),
      ...(progress ? [`progress: () => ${progress},`] : []),
      ...(model.key ? [`key: ${stringLiteral(model.key.property)},`] : []),
      ...(model.isValidated ? ['validate: $validation.validate,'] : []),
      ...entries(model.rules ?? {}).map((entry) => `${entry},`),
      ...(fields.length > 0 ? [`fields: ()${returnType} => [`, ...indent(fields), '],'] : ['fields: () => [],']),
    ];
    const nested = (declare: (outer: string, flat: string) => string): string[] =>
      model.nested.flatMap((type) => [...docComment(type), declare(publicName(type), localName(type))]);
    const body = paragraphs(
      fieldsByProperty(model).flatMap((group) => this.property(model, group)),
      [...(reply ? replyMarks(model, reply) : []), ...(model.delivery === 'job' ? jobMarks(progress) : [])],
      nested((outer, flat) => `static readonly ${outer} = ${flat};`),
      [
        `static readonly typeName = ${typeName};`,
        'static readonly $schema: $.MessageSchema = {',
        ...indent(schema),
        '};',
      ],
    );
    return paragraphs(
      [...docComment(model), `export class ${name} extends $.${base}<${name}, ${typeName}> {`, ...indent(body), '}'],
      model.nested.length > 0 ? [`export declare namespace ${name} {`, ...indent(this.nestedTypes(model)), '}'] : [],
    );
  }

  /** Lets `Outer.Inner` be written as a type too. Only flat names occur on the right, so nothing is shadowed. */
  private nestedTypes(model: MessageModel): string[] {
    return model.nested.flatMap((type) => {
      const name = publicName(type);
      const alias = [...docComment(type), `type ${name} = ${localName(type)};`];
      if (type.kind === 'enum' || type.nested.length === 0) return alias;
      return [...alias, `namespace ${name} {`, ...indent(this.nestedTypes(type)), '}'];
    });
  }

  private property(model: MessageModel, cases: FieldModel[]): string[] {
    const field = cases[0]!;
    const { oneof } = field.schema;
    if (!oneof) {
      const notes = field.schema.default === undefined ? [] : [`Declared default: ${literal(field.schema.default)}`];
      return [...docComment(field, ...notes), `declare ${field.property}: ${this.propertyType(field)};`];
    }
    const union = cases.flatMap((each) => {
      const doc = docComment(each);
      const tag = `case: ${stringLiteral(each.property)};`;
      const value = `value: ${this.valueType(each)}`;
      if (doc.length === 0) return [`| { ${tag} ${value} }`];
      return ['| {', ...indent([...indent([tag, ...doc, `${value};`]), '}'])];
    });
    return [
      ...docComment(model.oneofs.get(oneof)!),
      `declare ${oneof}:`,
      ...indent([...union, '| { case: undefined; value?: undefined };']),
    ];
  }

  private propertyType(field: FieldModel): string {
    const { schema } = field;
    const value = this.valueType(field);
    if (schema.key) return `{ [key: string]: ${value} }`;
    if (schema.repeated) return `${value}[]`;
    return schema.optional || holdsMessage(field) ? `${value} | undefined` : value;
  }

  private valueType({ type }: FieldModel): string {
    if (typeof type === 'object') return this.reference(type, localName(type));
    return NAMED_TYPES[type] ?? (type.endsWith('64') ? 'bigint' : 'number');
  }

  private fieldSchema({ type, schema: { no, name, ...flags } }: FieldModel): string {
    const target =
      typeof type === 'string'
        ? stringLiteral(type)
        : this.reference(type, type.kind === 'enum' ? enumSchemaName(type) : localName(type));
    return `{ ${[...entries({ no, name }), `type: ${target}`, ...entries(flags)].join(', ')} },`;
  }

  private reference({ file }: TypeModel, identifier: string): string {
    if (file === this.file) return identifier;
    let alias = this.aliases.get(file);
    if (!alias) {
      alias = `$${file.name.replace(/^.*\/|\.proto$/g, '').replace(/\W/g, '_')}_pb`;
      while (this.takenAliases.has(alias)) alias += '$';
      this.takenAliases.add(alias);
      this.aliases.set(file, alias);
    }
    return `${alias}.${identifier}`;
  }
}

/** What the compiler checks a handler against. A broadcast may have subscribers that do not answer it. */
function replyMarks(model: MessageModel, reply: string): string[] {
  return [
    `declare readonly $reply: ${reply};`,
    ...(kindOf(model) === 'broadcast' ? ['declare readonly $replyIsOptional: true;'] : []),
    'declare static readonly $hasReply: true;',
  ];
}

function jobMarks(progress: string | undefined): string[] {
  return ['declare readonly $isJob: true;', ...(progress ? [`declare readonly $progress: ${progress};`] : [])];
}

/** Each plain field alone, and the fields of each oneof together, in declaration order. */
function fieldsByProperty({ fields }: MessageModel): FieldModel[][] {
  const groups = new Map<string | FieldModel, FieldModel[]>();
  for (const field of fields) {
    const key = field.schema.oneof ?? field;
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key)!.push(field);
  }
  return [...groups.values()];
}
