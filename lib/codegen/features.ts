import { entriesOf, optionOf, textOf, type Declaration, type FileNode } from './parser/ast.js';

const PROTO2 = {
  default_symbol_visibility: 'EXPORT_ALL',
  enum_type: 'CLOSED',
  field_presence: 'EXPLICIT',
  json_format: 'LEGACY_BEST_EFFORT',
  message_encoding: 'LENGTH_PREFIXED',
  repeated_field_encoding: 'EXPANDED',
  utf8_validation: 'NONE',
};
const EDITION_2023 = {
  ...PROTO2,
  enum_type: 'OPEN',
  json_format: 'ALLOW',
  repeated_field_encoding: 'PACKED',
  utf8_validation: 'VERIFY',
};
const LATEST = { ...EDITION_2023, default_symbol_visibility: 'EXPORT_TOP_LEVEL' };
const DEFAULTS: Record<string, typeof PROTO2> = {
  proto2: PROTO2,
  proto3: { ...EDITION_2023, field_presence: 'IMPLICIT' },
  2023: EDITION_2023,
};

type Feature = keyof typeof PROTO2;

/** A feature's value at a declaration: its own, an enclosing one's, or the edition's default. */
export function featureOf(node: Declaration | FileNode, feature: Feature): string {
  const own = ownFeature(node, feature);
  if (own) return own;
  if (node.kind === 'file') return (DEFAULTS[node.edition] ?? LATEST)[feature];
  return featureOf(node.parent ?? node.file, feature);
}

/** Set as `features.name = X`, or as `features = { name: X }`. */
export function ownFeature(node: Declaration | FileNode, feature: Feature): string | undefined {
  const entry = entriesOf(optionOf(node, 'features')).find(({ name }) => name.text === feature);
  return textOf(entry?.value ?? optionOf(node, `features.${feature}`));
}
