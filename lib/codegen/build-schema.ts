import protobuf, { type Enum, type ReflectionObject, type Type } from 'protobufjs';
import { pythonName } from '../message/topic.js';
import { buildFields, documentation } from './build-fields.js';
import { featureOf } from './features.js';
import { parentOf, qualify } from './model.js';
import type { EnumModel, FileModel, MessageModel, TypeModel } from './model.js';
import { enumMemberName, enumPrefix } from './names.js';
import { asWritten, type ParsedFile } from './parsed-file.js';
import { readSources, type SchemaInput } from './sources.js';

export interface Schema {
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
  private readonly types = new Map<string, TypeModel>();
  private readonly packages = new Set<string>();
  private readonly messages: { model: MessageModel; type: Type; source: ParsedFile }[] = [];

  build(sources: ParsedFile[]): Schema {
    for (const source of sources) {
      for (let name = source.package; name; name = parentOf(name)) this.packages.add(name);
    }
    const files = sources.map((source) => {
      const file: FileModel = { name: source.name, path: source.path, package: source.package, types: [] };
      file.types = this.declare(source, file, source.declarations, []);
      return file;
    });
    for (const { model, type, source } of this.messages) {
      buildFields(model, type, source, (reference) => this.resolve(reference, model.typeName));
    }
    return { files, warnings: this.markTopicClashes() };
  }

  private declare(source: ParsedFile, file: FileModel, objects: ReflectionObject[], scope: string[]): TypeModel[] {
    return objects.flatMap((object) => {
      if (!(object instanceof protobuf.Type || object instanceof protobuf.Enum)) return [];
      const names = [...scope, asWritten(object.name)];
      const typeName = qualify(file.package, names.join('.'));
      const earlier = this.types.get(typeName);
      if (earlier) throw source.errorAt(names, `${typeName} is already declared in ${earlier.file.path}`);
      if (this.packages.has(typeName)) throw source.errorAt(names, `${typeName} is also the name of a package`);

      const declaration = { file, typeName, names, ...documentation(object) };
      let model: TypeModel;
      if (object instanceof protobuf.Enum) {
        model = { kind: 'enum', ...declaration, ...enumParts(object, typeName, source) };
      } else {
        const nested = this.declare(source, file, object.nestedArray, names);
        model = { kind: 'message', ...declaration, fields: [], oneofs: new Map(), nested };
        this.messages.push({ model, type: object, source });
      }
      this.types.set(typeName, model);
      return [model];
    });
  }

  /** As in protoc, the innermost scope that has the reference's first segment decides. */
  private resolve(reference: string, from: string): TypeModel | undefined {
    if (reference.startsWith('.')) return this.types.get(reference.slice(1));
    const [head = '', ...rest] = reference.split('.');
    for (let scope = from; ; scope = parentOf(scope)) {
      const name = qualify(scope, head);
      const found = this.types.has(name) || (rest.length > 0 && this.packages.has(name));
      if (found || !scope) return this.types.get(qualify(scope, reference));
    }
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

function enumParts(declared: Enum, typeName: string, source: ParsedFile): Pick<EnumModel, 'schema' | 'members'> {
  const entries = Object.entries(declared.values);
  const values = entries.map(([name, number]) => [asWritten(name), number] as const);
  const prefix = enumPrefix(
    asWritten(declared.name),
    values.map(([name]) => name),
  );
  const closed = featureOf(declared, source.edition, 'enum_type') === 'CLOSED';
  return {
    schema: { typeName, ...(prefix && { prefix }), ...(closed && { closed }), values },
    members: entries.map(([name, number]) => ({
      name: enumMemberName(asWritten(name), prefix),
      number,
      ...documentation({
        comment: declared.comments[name] ?? null,
        options: declared.valuesOptions?.[name],
      }),
    })),
  };
}
