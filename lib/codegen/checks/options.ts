import { parentOf } from '../model.js';
import { fail, isList, textOf, usesEditions } from '../parser/ast.js';
import type { Declaration, FieldNode, FileNode, MessageNode, NamePart, Option, Value } from '../parser/ast.js';
import type { Symbols } from '../symbols.js';
import { checkScalar } from './values.js';

/** For each kind of declaration, the message in descriptor.proto that lists its options, and its name as a target. */
const OWNERS = {
  file: ['File', 'FILE'],
  message: ['Message', 'MESSAGE'],
  entry: ['Message', 'MESSAGE'],
  field: ['Field', 'FIELD'],
  oneof: ['Oneof', 'ONEOF'],
  enum: ['Enum', 'ENUM'],
  value: ['EnumValue', 'ENUM_ENTRY'],
  service: ['Service', 'SERVICE'],
  method: ['Method', 'METHOD'],
  range: ['ExtensionRange', 'EXTENSION_RANGE'],
} as const;

// The built-in descriptor.proto does not say where each feature may be set.
const FEATURE_TARGETS = new Map(
  Object.entries({
    field_presence: ['FIELD'],
    enum_type: ['ENUM'],
    repeated_field_encoding: ['FIELD'],
    utf8_validation: ['FIELD'],
    message_encoding: ['FIELD'],
    json_format: ['MESSAGE', 'ENUM'],
    default_symbol_visibility: [],
  }).map(([name, targets]) => [`google.protobuf.FeatureSet.${name}`, ['FILE', ...targets]]),
);

/** Checks the names and values of options: the standard ones against `standard`, which holds descriptor.proto. */
export function checkOptions(node: Declaration | FileNode, symbols: Symbols, standard: Symbols): void {
  const file = node.kind === 'file' ? node : node.file;
  const scope = node.kind === 'file' ? node.package : parentOf(node.fullName);

  const member = (message: MessageNode, { text, isExtension }: NamePart, line: number): FieldNode => {
    const found = isExtension
      ? symbols.option(text, scope, { file, line })
      : message.fields.find(
          ({ name, target }) => name === text || (name === text.toLowerCase() && target?.name === text),
        );
    if (!found) fail({ file, line }, `unknown option "${text}": ${message.fullName} has no such field`);
    if (found.kind === 'field' && (!isExtension || found.extendee?.target?.fullName === message.fullName)) return found;
    return fail({ file, line }, `${found.fullName} is not an extension of ${message.fullName}`);
  };

  const checkTarget = (field: FieldNode, line: number, kind: keyof typeof OWNERS): void => {
    const targets =
      FEATURE_TARGETS.get(field.fullName) ??
      field.options
        .filter(({ name }) => name === 'targets')
        .map(({ value }) => textOf(value)?.replace('TARGET_TYPE_', ''));
    if (targets.length > 0 && !targets.includes(OWNERS[kind][1])) {
      fail({ file, line }, `option ${field.name} cannot be set on this ${kind}`);
    }
  };

  const checkValue = (field: FieldNode, value: Value, inText: boolean): void => {
    const { target, name } = field;
    const at = { file, line: value.line };
    if (value.kind === 'list') {
      if (!isList(field)) fail(at, `option ${name} takes one value, not a list`);
      return value.items.forEach((item) => checkValue(field, item, true));
    }
    if (!field.key && target?.kind !== 'message') return checkScalar(field, value, `option ${name}`, file, inText);
    if (value.kind !== 'message') fail(at, `option ${name} must be a message in braces`);
    if (field.key || target?.kind !== 'message') return;
    const seen = new Set<FieldNode>();
    for (const entry of value.entries) {
      // An `Any` is spelled with the URL of its content.
      if (entry.name.text.includes('/')) continue;
      const inner = member(target, entry.name, entry.value.line);
      if (seen.has(inner) && !isList(inner)) fail(at, `option ${inner.name} is set twice`, entry.value.line);
      seen.add(inner);
      checkValue(inner, entry.value, true);
    }
  };

  const checkAll = (options: Option[], kind: keyof typeof OWNERS): void => {
    const [owner] = OWNERS[kind];
    const seen = new Set<string>();
    for (const { name, parts, value, line } of options) {
      const at = { file, line };
      if (name === 'map_entry') fail(at, 'declare a map<key, value> field instead of setting map_entry');
      if (/^features\b/.test(name) && !usesEditions(file)) fail(at, `features need an edition, not ${file.edition}`);
      // These two only look like options, and are checked with their field.
      if (kind !== 'field' || (name !== 'default' && name !== 'json_name')) {
        // A descriptor.proto among the files may be newer than the built-in one.
        const listName = `google.protobuf.${owner}Options`;
        let message = symbols.get(listName) ?? standard.get(listName);
        let field: FieldNode | undefined;
        for (const part of parts) {
          if (message?.kind !== 'message') fail(at, `option ${field?.name} has no fields that can be set one by one`);
          field = member(message, part, line);
          checkTarget(field, line, kind);
          message = isList(field) ? undefined : field.target;
        }
        checkValue(field!, value, false);
        if (isList(field!)) continue;
      }
      if (seen.has(name)) fail(at, `option ${name} is set twice`);
      seen.add(name);
    }
  };

  checkAll(node.options, node.kind);
  if (node.kind === 'message') node.extensionRanges.forEach(({ options }) => checkAll(options, 'range'));
}
