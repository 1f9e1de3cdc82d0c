// A .proto file as written. Linking fills in `fullName`, `target`, `delivery`, `rules` and `dependencies`.
import type { JsonObject } from '../../message/index.js';
import type { PredefinedRule } from '../../message/schema.js';
import type { NumberRange } from '../model.js';
import { SchemaError } from '../schema.error.js';

export type Value = { line: number } & (
  | { kind: 'name' | 'number'; text: string; negative: boolean }
  | { kind: 'string'; bytes: Buffer }
  | { kind: 'message'; entries: Entry[] }
  | { kind: 'list'; items: Value[] }
);

/** A field of a message in text format. */
export interface Entry {
  name: NamePart;
  value: Value;
}

export interface NamePart {
  text: string;
  isExtension: boolean;
}

export interface Option {
  /** As written, without spaces: `features.(pb.cpp).string_type`. */
  name: string;
  parts: NamePart[];
  value: Value;
  line: number;
}

export interface Range extends NumberRange {
  line: number;
}

export interface Import {
  name: string;
  modifier: string | undefined;
  line: number;
}

export interface FileNode {
  kind: 'file';
  name: string;
  path: string;
  /** `proto2`, `proto3`, or the year of an edition. */
  edition: string;
  package: string;
  packageLine: number;
  imports: Import[];
  dependencies: Map<Import, FileNode>;
  options: Option[];
  types: TypeNode[];
  /** At every depth, each after its parent. */
  declarations: Declaration[];
}

export interface Named {
  name: string;
  fullName: string;
  file: FileNode;
  parent: Declaration | undefined;
  line: number;
  comment: string | undefined;
  options: Option[];
  rules?: Rules | undefined;
}

/** From the options of buf/validate. */
export interface Rules {
  json: JsonObject;
  predefined: PredefinedRule[];
}

interface Type extends Named {
  visibility: string | undefined;
  reservedRanges: Range[];
  reservedNames: { name: string; line: number }[];
}

export interface MessageNode extends Type {
  kind: 'message';
  fields: FieldNode[];
  types: TypeNode[];
  extensionRanges: (Range & { options: Option[] })[];
  delivery?: Delivery;
}

/** From `(protobunny.message)`. */
export interface Delivery {
  kind: 'task' | 'broadcast' | 'job' | undefined;
  reply: MessageNode | undefined;
  progress: MessageNode | undefined;
  key: FieldNode | undefined;
}

export interface EnumNode extends Type {
  kind: 'enum';
  values: EnumValueNode[];
}

export interface EnumValueNode extends Named {
  kind: 'value';
  number: number;
}

export interface FieldNode extends Named {
  kind: 'field';
  label: string | undefined;
  number: number;
  type: string;
  /** What `type` names, unless it is a scalar. */
  target?: TypeNode;
  key: string | undefined;
  isGroup: boolean;
  extendee?: { name: string; line: number; target?: MessageNode };
}

interface MethodNode extends Named {
  kind: 'method';
  messages: string[];
}

/** An `entry` is the message that a map field implies. */
interface PlainNode extends Named {
  kind: 'oneof' | 'service' | 'entry';
}

export type TypeNode = MessageNode | EnumNode;
export type Declaration = TypeNode | EnumValueNode | FieldNode | MethodNode | PlainNode;

export interface Place {
  file: FileNode;
  line: number;
}

export function fail(at: Place, cause: string, line = at.line): never {
  throw new SchemaError(at.file.path, line, cause);
}

export function usesEditions({ edition }: FileNode): boolean {
  return !edition.startsWith('proto');
}

export function isSince2024(file: FileNode): boolean {
  return usesEditions(file) && Number(file.edition) >= 2024;
}

export function optionOf({ options }: { options: Option[] }, name: string): Value | undefined {
  return options.find((option) => option.name === name)?.value;
}

export function textOf(value: Value | undefined): string | undefined {
  if (value?.kind === 'string') return value.bytes.toString();
  return value && 'text' in value ? `${value.negative ? '-' : ''}${value.text}` : undefined;
}

/** None for a value that is not a message. */
export function entriesOf(value: Value | undefined): Entry[] {
  return value?.kind === 'message' ? value.entries : [];
}

export function isSet(node: { options: Option[] }, option: string): boolean {
  return textOf(optionOf(node, option)) === 'true';
}

/** The value of a decimal, octal or hexadecimal literal. */
export function integerOf(value: Value): bigint | undefined {
  if (value.kind !== 'number' || !/^(0x.*|\d+)$/i.test(value.text)) return undefined;
  const size = BigInt(value.text.replace(/^0(?=\d)/, '0o'));
  return value.negative ? -size : size;
}

/** A repeated field or a map. */
export function isList({ label, key }: FieldNode): boolean {
  return label === 'repeated' || !!key;
}

/** A field that holds one value, outside any oneof. */
export function isSingle(field: FieldNode): boolean {
  return !isList(field) && field.parent?.kind !== 'oneof';
}
