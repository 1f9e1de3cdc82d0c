import { pythonName } from '../message/topic.js';
import { buildFields, documentation } from './build-fields.js';
import { linkAndCheck } from './checks/link.js';
import { featureOf } from './features.js';
import type { EnumModel, FileModel, MessageModel, TypeModel } from './model.js';
import { enumMemberName, enumPrefix } from './names.js';
import { neededFiles } from './needed-files.js';
import type { EnumNode, MessageNode, TypeNode } from './parser/ast.js';
import { attachRules } from './rules/attach-rules.js';
import { readSources, type SchemaInput, type Sources } from './sources.js';

interface Schema {
  files: FileModel[];
  warnings: string[];
}

/**
 * Reads `.proto` files and resolves them.
 * @throws SchemaError
 */
export function buildSchema(input: SchemaInput): Schema {
  return new SchemaBuilder().build(readSources(input));
}

class SchemaBuilder {
  private readonly types = new Map<TypeNode, TypeModel>();
  private readonly messages: { model: MessageModel; node: MessageNode }[] = [];

  build({ files: sources, roots, warnings }: Sources): Schema {
    linkAndCheck(sources);
    const needed = neededFiles(roots);
    const files = sources
      .filter((source) => needed.has(source))
      .map((source) => {
        const { name, path } = source;
        const file: FileModel = { name, path, package: source.package, isOnlyImported: !roots.has(source), types: [] };
        file.types = source.types.map((node) => this.declare(node, file, []));
        return file;
      });
    for (const { model, node } of this.messages) {
      buildFields(model, node, this.types);
      const { kind, reply, progress, key } = node.delivery ?? {};
      model.delivery = kind;
      model.reply = reply && (this.types.get(reply) as MessageModel);
      model.progress = progress && (this.types.get(progress) as MessageModel);
      model.key = key && model.fields.find(({ schema }) => schema.no === key.number);
    }
    attachRules(this.messages);
    return { files, warnings: [...warnings, ...this.markTopicClashes()] };
  }

  private declare(node: TypeNode, file: FileModel, scope: string[]): TypeModel {
    const names = [...scope, node.name];
    const declaration = { file, typeName: node.fullName, names, reserved: node.reservedRanges, ...documentation(node) };
    let model: TypeModel;
    if (node.kind === 'enum') {
      model = { kind: 'enum', ...declaration, ...enumParts(node) };
    } else {
      const nested = node.types.map((type) => this.declare(type, file, names));
      model = { kind: 'message', ...declaration, fields: [], oneofs: new Map(), nested };
      this.messages.push({ model, node });
    }
    this.types.set(node, model);
    return model;
  }

  private markTopicClashes(): string[] {
    const byTopic = new Map<string, MessageModel[]>();
    for (const { model } of this.messages) {
      const topic = pythonName(model.file.package, model.typeName);
      byTopic.set(topic, [...(byTopic.get(topic) ?? []), model]);
    }
    const warnings: string[] = [];
    for (const [topic, models] of byTopic) {
      for (const model of models) {
        const other = models.find(({ typeName }) => typeName === topic) ?? models.find((each) => each !== model);
        if (!other || other === model) continue;
        model.topicClash = other.typeName;
        warnings.push(
          `${model.file.path}: ${model.typeName} would share the topic "${topic}" with ${other.typeName}. ` +
            'It works as a field; to publish or subscribe to it, rename one of them.',
        );
      }
    }
    return warnings;
  }
}

function enumParts(node: EnumNode): Pick<EnumModel, 'schema' | 'members'> {
  const values = node.values.map(({ name, number }) => [name, number] as const);
  const prefix = enumPrefix(
    node.name,
    values.map(([name]) => name),
  );
  const closed = featureOf(node, 'enum_type') === 'CLOSED';
  return {
    schema: { typeName: node.fullName, ...(prefix && { prefix }), ...(closed && { closed }), values },
    members: node.values.map((value) => ({
      name: enumMemberName(value.name, prefix),
      number: value.number,
      ...documentation(value),
    })),
  };
}
