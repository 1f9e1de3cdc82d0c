import protobuf, { type ReflectionObject } from 'protobufjs';

const PROTO2 = {
  enum_type: 'CLOSED',
  field_presence: 'EXPLICIT',
  message_encoding: 'LENGTH_PREFIXED',
  repeated_field_encoding: 'EXPANDED',
  utf8_validation: 'NONE',
};
const EDITIONS = { ...PROTO2, enum_type: 'OPEN', repeated_field_encoding: 'PACKED', utf8_validation: 'VERIFY' };
const PROTO3 = { ...EDITIONS, field_presence: 'IMPLICIT' };

/** A feature's value at a declaration: its own, an enclosing one's, or the edition's default. */
export function featureOf(declaration: ReflectionObject, edition: string, feature: keyof typeof PROTO2): string {
  // The parser has copied the file's features onto its top-level declarations.
  for (let scope: ReflectionObject | null = declaration; scope; scope = enclosing(scope)) {
    const value = (scope.getOption('features') as Record<string, string> | undefined)?.[feature];
    if (value !== undefined) return value;
  }
  return (edition === 'proto2' ? PROTO2 : edition === 'proto3' ? PROTO3 : EDITIONS)[feature];
}

function enclosing(declaration: ReflectionObject): ReflectionObject | null {
  return (declaration instanceof protobuf.Field && declaration.partOf) || declaration.parent;
}
