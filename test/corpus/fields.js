// Compares what a generated class says about its fields with an independent descriptor.
import assert from 'node:assert/strict';
import { ScalarType } from '@bufbuild/protobuf';
import { FeatureSet_FieldPresence as Presence } from '@bufbuild/protobuf/wkt';

const scalarName = (scalar) => ScalarType[scalar].toLowerCase();

function describedLabel(field) {
  if (field.fieldKind === 'map') return `map by ${scalarName(field.mapKey)}`;
  if (field.fieldKind === 'list') return field.packed ? 'packed' : 'repeated';
  if (field.oneof) return `oneof with ${field.oneof.fields.map(({ number }) => number)}`;
  if (field.presence === Presence.LEGACY_REQUIRED) return 'required';
  // A message always has presence, so only its keyword tells.
  const isImplicit = field.message
    ? field.parent.file.proto.syntax === 'proto3' && !field.proto.proto3Optional
    : field.presence === Presence.IMPLICIT;
  return isImplicit ? 'plain' : 'optional';
}

function generatedLabel(field, all) {
  if (field.key) return `map by ${field.key}`;
  if (field.repeated) return field.packed ? 'packed' : 'repeated';
  if (field.oneof) return `oneof with ${all.filter(({ oneof }) => oneof === field.oneof).map(({ no }) => no)}`;
  if (field.required) return 'required';
  return field.optional ? 'optional' : 'plain';
}

export function checkFields(descriptor, lookUp) {
  const type = lookUp(descriptor.typeName);
  assert.equal(type.typeName, descriptor.typeName);
  const fields = type.$schema.fields();
  assert.deepEqual(
    fields.map((field) => [field.no, field.name, generatedLabel(field, fields), field.type.typeName ?? field.type]),
    descriptor.fields.map((field) => [
      field.number,
      field.name,
      describedLabel(field),
      (field.message ?? field.enum)?.typeName ?? scalarName(field.scalar),
    ]),
  );
  for (const { type: target } of fields) {
    if (typeof target === 'function') assert.equal(target, lookUp(target.typeName));
  }
}

export function checkEnum(descriptor, generated) {
  const members = Object.entries(generated).filter(([, number]) => typeof number === 'number');
  assert.deepEqual(
    members.map(([, number]) => number),
    descriptor.values.map(({ number }) => number),
  );
  // A member may have lost its prefix.
  members.forEach(([name], index) => assert.ok(descriptor.values[index].name.endsWith(name), name));
}
