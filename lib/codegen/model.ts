// A set of .proto files with names and features resolved. The generator and the run-time loader both start from it.
import type { EnumSchema, FieldSchema, JsonType, MessageSchema, ScalarType } from '../message/schema.js';
import { isTasksPackage } from '../message/topic.js';

export interface Documented {
  comment: string | undefined;
  deprecated: boolean;
}

export interface FileModel {
  /** The name by which other files import it. */
  name: string;
  /** Where it is, for error messages. */
  path: string;
  package: string;
  /** It comes from an import directory, or is built in. */
  isOnlyImported: boolean;
  types: TypeModel[];
}

export interface NumberRange {
  from: number;
  /** Inclusive, and Infinity for `max`. */
  to: number;
}

export function covers(ranges: readonly NumberRange[], number: number): boolean {
  return ranges.some(({ from, to }) => from <= number && number <= to);
}

interface Declaration extends Documented {
  file: FileModel;
  typeName: string;
  /** The names from the outermost message down to this type. */
  names: string[];
  reserved: NumberRange[];
}

export interface EnumModel extends Declaration {
  kind: 'enum';
  schema: EnumSchema;
  members: (Documented & { name: string; number: number })[];
}

export interface MessageModel extends Declaration {
  kind: 'message';
  fields: FieldModel[];
  /** By property. */
  oneofs: Map<string, Documented>;
  nested: TypeModel[];
  topicClash?: string;
  /** The schema's `kind`. */
  delivery?: MessageSchema['kind'];
  reply?: MessageModel | undefined;
  progress?: MessageModel | undefined;
  key?: FieldModel | undefined;
  /** Holds only the keys that are set. */
  rules?: Pick<MessageSchema, 'rules' | 'requiredOneofs' | 'predefinedRules'>;
  /** It has rules, or holds a message that has. */
  isValidated?: boolean;
}

export type TypeModel = EnumModel | MessageModel;

export interface FieldModel extends Documented {
  property: string;
  type: ScalarType | JsonType | TypeModel;
  /** Holds only the keys that differ from their default. */
  schema: Omit<FieldSchema, 'type'>;
}

/** The types and all those nested in them, each after its own nested types. */
export function allTypes(types: TypeModel[]): TypeModel[] {
  return types.flatMap((type) => (type.kind === 'message' ? [...allTypes(type.nested), type] : [type]));
}

export function typesOfFiles(files: readonly FileModel[]): TypeModel[] {
  return allTypes(files.flatMap(({ types }) => types));
}

/** The kind that the schema names, or else the one that the package implies. */
export function kindOf({ delivery, file }: MessageModel): NonNullable<MessageSchema['kind']> {
  return delivery ?? (isTasksPackage(file.package) ? 'task' : 'broadcast');
}

/** Also true for the message types that a field holds as plain JSON. */
export function holdsMessage({ type }: FieldModel): boolean {
  return typeof type === 'string' ? type.includes('.') : type.kind === 'message';
}

export function qualify(scope: string, name: string): string {
  return scope ? `${scope}.${name}` : name;
}

/** `a.b` for `a.b.c`, and the empty root for `a`. */
export function parentOf(name: string): string {
  return name.slice(0, Math.max(0, name.lastIndexOf('.')));
}

export interface PackageModel {
  name: string;
  files: FileModel[];
  /** By their last segment. */
  children: Map<string, PackageModel>;
}

/** Arranges files by package, under a root package that has no name. */
export function packageTree(files: FileModel[]): PackageModel {
  const root: PackageModel = { name: '', files: [], children: new Map() };
  for (const file of files) {
    let node = root;
    for (const segment of file.package.split('.').filter(Boolean)) {
      const child = node.children.get(segment) ?? { name: qualify(node.name, segment), files: [], children: new Map() };
      node.children.set(segment, child);
      node = child;
    }
    node.files.push(file);
  }
  return root;
}
