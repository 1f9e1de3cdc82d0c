import { readFileSync } from 'node:fs';
import { loadMessages } from '../../lib/codegen/index.js';
import { layoutOf } from '../../lib/message/codec/codec.js';
import { decodeResult, encodeResult, parseJson, topicNameOf, typesIn } from '../../lib/message/index.js';
import type { MessagePackage, MessageType } from '../../lib/message/index.js';
import * as generated from '../fixtures/generated/index.js';
import { bytesOf, hex } from './bytes.js';

interface Vector {
  name: string;
  type: string;
  topic: string;
  typeUrl: string;
  fields: Record<string, any>;
  hex: string;
}

const file = JSON.parse(readFileSync('test/fixtures/vectors.json', 'utf8'));
const vectors: Vector[] = file.vectors;
const messages = vectors.filter(({ type }) => type !== 'results.Result');
const results = vectors.filter(({ type }) => type === 'results.Result');

/** The message that a vector's `fields` describe. */
function build(type: MessageType, fields: Record<string, any>): object {
  const init: Record<string, unknown> = {};
  for (const [name, given] of Object.entries(fields)) {
    const field = layoutOf(type).fields.find((each) => each.name === name)!;
    const one = (value: any): unknown => {
      if (typeof field.type === 'function') return build(field.type, value);
      if (field.type === 'commons.JsonContent') return parseJson(value.$json);
      if (field.type === 'bytes') return new Uint8Array(Buffer.from(value, 'base64'));
      return typeof field.type === 'string' && field.type.endsWith('64') ? BigInt(value) : value;
    };
    if (field.oneof) init[field.oneof] = { case: field.property, value: one(given) };
    else if (field.key) init[field.property] = Object.fromEntries(Object.entries(given).map(([k, v]) => [k, one(v)]));
    else init[field.property] = field.repeated ? given.map(one) : one(given);
  }
  return new type(init as never);
}

describe.each<[string, MessagePackage]>([
  ['generated classes', generated],
  ['classes loaded from .proto files', loadMessages({ includeDirectories: ['test/fixtures/proto'] })],
])('what Python sends, with %s', (_, root) => {
  const named = (name: string) => typesIn(root).find(({ typeName }) => typeName === name)!;

  test.each(messages)('$name decodes to its value and has its topic', (vector) => {
    const type = named(vector.type);
    expect(type.fromBinary(bytesOf(vector.hex))).toEqual(build(type, vector.fields));
    expect(`acme.${topicNameOf(type)}`).toBe(vector.topic);
  });

  // Python lays JSON text out differently, so those cases can only agree in value.
  test.each(messages)('$name is written back', (vector) => {
    const type = named(vector.type);
    const message = type.fromBinary(bytesOf(vector.hex));
    if (JSON.stringify(vector.fields).includes('$json')) expect(type.fromBinary(message.toBinary())).toEqual(message);
    else expect(hex(message.toBinary())).toBe(vector.hex);
  });

  test.each(results)('$name decodes with a typed source', ({ topic, fields, hex: wire }) => {
    const type = typesIn(root).find((each) => `acme.${topicNameOf(each)}.result` === topic)!;
    const sourceBytes = Buffer.from(fields.source_message.value, 'base64');
    const result = decodeResult(bytesOf(wire), type);
    expect({ ...result }).toEqual({
      source: type.fromBinary(sourceBytes),
      returnCode: fields.return_code,
      error: fields.error || undefined,
      returnValue: fields.return_value && parseJson(fields.return_value.$json),
    });
    const again = encodeResult(result, file.generatedPackageName, sourceBytes);
    if (fields.return_value) expect(decodeResult(again, type)).toEqual(result);
    else expect(hex(again)).toBe(wire);
  });

  test.each<Vector>(file.naming)('$type is named as Python names it', ({ type: name, topic, typeUrl }) => {
    const type = named(name);
    expect(`acme.${topicNameOf(type)}`).toBe(topic);
    expect(Buffer.from(encodeResult(new type().makeResult(), file.generatedPackageName)).toString()).toContain(typeUrl);
  });
});
