import { layoutOf } from '../codec/codec.js';
import { isJsonType, JSON_BODIES } from '../codec/json-values.js';
import type { Field } from '../codec/layout.js';
import { parseKey } from '../codec/scalars.js';
import { newReader, newWriter } from '../codec/wire.js';
import { DecodeError } from '../errors.js';
import { at, checkDepth, expected, blame, describeValue } from '../fault.js';
import { isPlainObject } from '../../util/is-record.js';
import { setOwn, type Fields } from '../objects.js';
import type { Encodable, EncodableType, EnumSchema, JsonType } from '../schema.js';
import { ANY } from '../secrets.js';
import type { FromJsonOptions } from './options.js';
import { scalarFromJson } from './scalar-from-json.js';
import { findType, hasSpecialForm, isNullValue, isWrapper, OPAQUE_VALUE, unknownType } from './special-types.js';
import { TEXT_FORMS } from './text-forms.js';

export function messageFromJson<T extends Encodable>(
  type: EncodableType<T>,
  json: unknown,
  options: FromJsonOptions,
): T {
  try {
    return new JsonReader(options).message(type, json, 0) as T;
  } catch (error) {
    throw blame(DecodeError, `Invalid JSON for ${type.typeName}`, at(error, undefined, undefined, [{ type }]));
  }
}

function encodeInline(type: JsonType, json: unknown, depth: number): Uint8Array {
  const writer = newWriter();
  JSON_BODIES[type].write(writer, json, depth);
  return writer.finish(true);
}

function checkObject(json: unknown): Fields {
  return isPlainObject(json) ? json : expected('an object', json);
}

/** Content of an unknown type may hold a secret, so an error does not quote it. */
function opaqueBytes(json: unknown): unknown {
  try {
    return scalarFromJson('bytes', json);
  } catch (error) {
    throw at(error, undefined, undefined, [{ type: 'bytes', redact: true }]);
  }
}

class JsonReader {
  constructor(private readonly options: FromJsonOptions) {}

  message(type: EncodableType, json: unknown, depth: number): Encodable {
    checkDepth(depth);
    const { typeName } = type;
    if (isJsonType(typeName)) return type.fromBinary(encodeInline(typeName, json, depth));
    return new type(this.init(type, json, depth) as never);
  }

  private init(type: EncodableType, json: unknown, depth: number): Fields {
    const { fields } = layoutOf(type);
    const form = TEXT_FORMS.get(type.typeName);
    if (form) return form.parse(typeof json === 'string' ? json : expected('a string', json));
    if (isWrapper(type.typeName)) return { value: this.value(fields[0]!, json, depth) };
    if (type.typeName === ANY) return this.any(checkObject(json), depth);

    const init: Fields = {};
    const seen = new Set<Field>();
    for (const [key, item] of Object.entries(checkObject(json))) {
      const field = fields.find(({ jsonName }) => jsonName === key) ?? fields.find(({ name }) => name === key);
      if (!field) {
        if (this.options.ignoreUnknownFields) continue;
        throw new Error(
          `there is no field ${describeValue(key)}; the fields are ${fields.map((f) => f.jsonName).join(', ')}`,
        );
      }
      try {
        if (seen.has(field)) throw new Error('it is given under both of its names');
        seen.add(field);
        this.field(init, field, item, depth);
      } catch (error) {
        throw at(error, field.property, undefined, [field]);
      }
    }
    return init;
  }

  private field(init: Fields, field: Field, json: unknown, depth: number): void {
    const isCollection = field.shape === 'list' || field.shape === 'map';
    const holdsNull = !isCollection && (field.holdsNull || isNullValue(field.type));
    if (json === undefined || (json === null && !holdsNull)) return;

    if (field.shape === 'list') {
      const items: unknown[] = Array.isArray(json) ? json : expected('a list', json);
      const values = items.map((item, index) => this.item(field, index, item, depth));
      init[field.property] = values.filter((value) => value !== undefined);
    } else if (field.shape === 'map') {
      const map: Fields = (init[field.property] = {});
      for (const [key, item] of Object.entries(checkObject(json))) {
        parseKey(field.key!, key);
        const value = this.item(field, key, item, depth);
        if (value !== undefined) setOwn<unknown>(map, key, value);
      }
    } else {
      const value = this.value(field, json, depth);
      if (value === undefined) return;
      if (!field.oneof) init[field.property] = value;
      else if (init[field.oneof]) throw new Error(`another field of oneof ${field.oneof} is given too`);
      else init[field.oneof] = { case: field.property, value };
    }
  }

  private item(field: Field, key: string | number, json: unknown, depth: number): unknown {
    try {
      return this.value(field, json, depth);
    } catch (error) {
      throw at(error, undefined, key);
    }
  }

  /** Returns `undefined` for an unknown enum name that is to be ignored. */
  private value(field: Field, json: unknown, depth: number): unknown {
    const { type } = field;
    if (typeof type === 'function') return this.message(type, json, depth + 1);
    if (typeof type === 'object') return this.enumValue(field, type, json);
    if (!isJsonType(type)) return scalarFromJson(type, json);
    // The trip through bytes checks the value and copies it.
    return JSON_BODIES[type].read(newReader(encodeInline(type, json, depth + 1)), depth + 1, undefined);
  }

  private enumValue({ codec }: Field, type: EnumSchema, json: unknown): unknown {
    if (json === null && isNullValue(type)) return 0;
    if (typeof json !== 'string') return codec.check(json);
    const find = (wanted: string): number | undefined => type.values.find(([name]) => name === wanted)?.[1];
    // The short name is what TypeScript code and the logger show.
    const number = find(json) ?? find((type.prefix ?? '') + json);
    if (number !== undefined || this.options.ignoreUnknownFields) return number;
    return expected(`one of ${type.values.map(([name]) => name).join(', ')}`, json);
  }

  private any(json: Fields, depth: number): Fields {
    if (Object.keys(json).length === 0) return {};
    const { '@type': typeUrl, ...content } = json;
    if (typeof typeUrl !== 'string') return expected('a type URL under "@type"', typeUrl);
    if (OPAQUE_VALUE in content) return { typeUrl, value: opaqueBytes(content[OPAQUE_VALUE]) };
    const type = findType(typeUrl, this.options.types);
    if (!type) throw unknownType(typeUrl);
    const message = this.message(type, hasSpecialForm(type.typeName) ? content.value : content, depth + 1);
    return { typeUrl, value: new Uint8Array(message.toBinary()) };
  }
}
