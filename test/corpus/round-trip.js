// Sends a message with every field set from an independent implementation through a generated class, and back.
import assert from 'node:assert/strict';
import { equals, fromBinary, fromJson, ScalarType, toBinary } from '@bufbuild/protobuf';
import { reflect } from '@bufbuild/protobuf/reflect';

function scalar(type, seed) {
  if (type === ScalarType.STRING) return 'text';
  if (type === ScalarType.BYTES) return Uint8Array.of(0, seed % 256);
  if (type === ScalarType.BOOL) return true;
  if (type === ScalarType.FLOAT || type === ScalarType.DOUBLE) return seed + 0.5;
  return ScalarType[type].endsWith('64') ? BigInt(seed) : seed;
}

/** `choice` picks the case of each oneof. Below `depth`, messages get only their scalars. */
function sample(descriptor, choice, depth) {
  const message = reflect(descriptor);
  // An Any must name a real type, or be empty.
  if (descriptor.typeName === 'google.protobuf.Any') return message;
  for (const field of descriptor.fields) {
    if (field.oneof && field !== field.oneof.fields[choice % field.oneof.fields.length]) continue;
    if (field.message && depth <= 0 && descriptor.typeName !== 'google.protobuf.Value') continue;
    const value = field.message
      ? sample(field.message, choice, depth - 1)
      : (field.enum?.values.at(-1).number ?? scalar(field.scalar, field.number));
    if (field.fieldKind === 'list') message.get(field).add(value);
    else if (field.fieldKind === 'map') message.get(field).set(scalar(field.mapKey, field.number), value);
    else message.set(field, value);
  }
  return message;
}

export function checkRoundTrip(descriptor, type) {
  const choices = Math.max(1, ...descriptor.oneofs.map(({ fields }) => fields.length));
  for (let choice = 0; choice < choices; choice++) {
    const { message } = sample(descriptor, choice, 1);
    const ours = type.fromBinary(toBinary(descriptor, message));
    assert.ok(equals(descriptor, fromBinary(descriptor, ours.toBinary()), message), 'the bytes differ');
    // Bytes would also survive as unknown fields; JSON shows that each one was understood.
    assert.ok(equals(descriptor, fromJson(descriptor, ours.toJSON({ strict: true })), message), 'the JSON differs');
  }
}
