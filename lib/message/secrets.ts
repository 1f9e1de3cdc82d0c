// Which types can hold a value that is declared with `debug_redact`.
import type { EncodableType, FieldSchema } from './schema.js';

/** What people are shown in place of a secret. */
export const REDACTED = '[REDACTED]';

export const ANY = 'google.protobuf.Any';

/** What a type holds, at any depth. */
interface Contents {
  readonly secrets: readonly FieldSchema[];
  readonly hasAny: boolean;
}

const contentsByType = new WeakMap<EncodableType, Contents>();

function contentsOf(root: EncodableType): Contents {
  const known = contentsByType.get(root);
  if (known) return known;
  const contents = { secrets: [] as FieldSchema[], hasAny: false };
  const types = new Set([root]);
  for (const { typeName, $schema } of types) {
    contents.hasAny ||= typeName === ANY;
    for (const field of $schema.fields()) {
      if (field.redact) contents.secrets.push(field);
      if (typeof field.type === 'function') types.add(field.type);
    }
  }
  contentsByType.set(root, contents);
  return contents;
}

/** The secret fields of the type, and of those nested in it. */
export function secretsOf(type: EncodableType): readonly FieldSchema[] {
  return contentsOf(type).secrets;
}

/** Whether the type, or one nested in it, declares a secret. */
export function hasSecrets(type: FieldSchema['type']): boolean {
  return typeof type === 'function' && contentsOf(type).secrets.length > 0;
}

/** As `hasSecrets`, and also true where an `Any` could bring one in. */
export function mayHoldSecrets(type: FieldSchema['type'] | undefined): type is EncodableType {
  return typeof type === 'function' && (hasSecrets(type) || contentsOf(type).hasAny);
}

/** As `mayHoldSecrets`, for a result of this type: its source, and its typed reply or progress. */
export function resultMayHoldSecrets(source: EncodableType): boolean {
  return [source, source.$schema.reply?.(), source.$schema.progress?.()].some(mayHoldSecrets);
}
