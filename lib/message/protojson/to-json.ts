import { classOf, isEncodable } from '../brands.js';
import { decodeMessage, layoutOf } from '../codec/codec.js';
import { checkCase, checkList, checkMap } from '../codec/compile-encoder.js';
import { isJsonType, JSON_BODIES } from '../codec/json-values.js';
import type { Field, Oneof } from '../codec/layout.js';
import { checkMessage } from '../codec/values.js';
import { newReader } from '../codec/wire.js';
import { EncodeError } from '../errors.js';
import { at, checkDepth, blame, describeValue, placesOf } from '../fault.js';
import { parseJson } from '../json/parse.js';
import { toSafeJson } from '../json/safe.js';
import { stringifyJson } from '../json/stringify.js';
import type { JsonObject, JsonValue } from '../json/types.js';
import { setOwn, type Fields } from '../objects.js';
import type { Encodable, EnumSchema, JsonType } from '../schema.js';
import { ANY } from '../secrets.js';
import type { ToJsonOptions } from './options.js';
import { findType, hasSpecialForm, isNullValue, isWrapper, OPAQUE_VALUE, unknownType } from './special-types.js';
import { TEXT_FORMS } from './text-forms.js';

interface Options extends ToJsonOptions {
  /** The logger's dialect: declared names, every field, numbers as numbers, and enum names without their prefix. */
  forLog?: boolean;
  /** The content of an Any does not count as decoded if a field has the wrong wire type. */
  checksWireTypes?: boolean;
}

export function messageToJson(message: Encodable, options: Options): JsonValue {
  try {
    return new JsonWriter(options).message(message, 0);
  } catch (error) {
    throw blame(EncodeError, `Cannot write JSON for ${message.$typeName}`, error);
  }
}

class JsonWriter {
  constructor(private readonly options: Options) {}

  message(message: Encodable, depth: number): JsonValue {
    checkDepth(depth);
    const { typeName } = classOf(message);
    const special = hasSpecialForm(typeName) ? this.attempt(() => this.special(message, depth)) : undefined;
    if (special !== undefined) return special;

    const json: JsonObject = {};
    const { fields, members } = layoutOf(classOf(message));
    for (const member of members) {
      try {
        this.member(json, member, (message as unknown as Fields)[member.property], depth);
      } catch (error) {
        throw at(error, member.property, undefined, placesOf(fields, member.property));
      }
    }
    return json;
  }

  /** Unless strict, a failure gives `undefined` and the caller writes something readable: logging must not throw. */
  private attempt<T>(convert: () => T): T | undefined {
    try {
      return convert();
    } catch (error) {
      if (this.options.strict) throw error;
      return undefined;
    }
  }

  private member(json: JsonObject, member: Field | Oneof, value: unknown, depth: number): void {
    const { forLog } = this.options;
    if (member.shape === 'oneof') {
      const selected = this.attempt(() => checkCase(member, value) ?? null);
      if (selected === undefined) json[member.property] = describeValue(value);
      const field = member.cases.find(({ property }) => property === selected);
      if (field) this.member(json, field, (value as Fields).value, depth);
      return;
    }
    const put = (item: JsonValue): void => setOwn(json, forLog ? member.name : member.jsonName, item);
    if (member.shape === 'list') {
      const items = this.attempt(() => checkList(value));
      if (!items) put(describeValue(value));
      else if (forLog || items.length > 0) put(Array.from(items, (item) => this.value(member, item, depth)));
    } else if (member.shape === 'map') {
      const entries = this.attempt(() => Object.entries(checkMap(value)));
      if (!entries) put(describeValue(value));
      else if (forLog || entries.length > 0) {
        put(Object.fromEntries(entries.map(([key, item]) => [key, this.value(member, item, depth)])));
      }
    } else if (member.shape === 'nullable' && (value === undefined || (value === null && !member.holdsNull))) {
      if (forLog) put(null);
    } else if (forLog || member.shape !== 'plain' || member.required || !this.isZero(member, value)) {
      put(this.value(member, value, depth));
    }
  }

  private isZero({ codec }: Field, value: unknown): boolean {
    return this.attempt(() => codec.isZero?.(codec.check(value))) === true;
  }

  private value(field: Field, value: unknown, depth: number): JsonValue {
    const { type } = field;
    if (typeof type === 'function') {
      const message = this.attempt(() => checkMessage(type, value));
      return isEncodable(message) ? this.message(message, depth + 1) : describeValue(value);
    }
    const json = this.attempt(() => {
      if (isJsonType(type)) return this.inline(type, value);
      const checked = field.codec.check(value);
      return typeof type === 'object' ? this.enumValue(type, checked as number) : this.scalar(checked);
    });
    return json === undefined ? describeValue(value) : json;
  }

  private scalar(value: unknown): JsonValue {
    if (typeof value === 'object') return Buffer.from(value as Uint8Array).toString('base64');
    if (typeof value === 'bigint') return this.options.forLog ? value : String(value);
    return typeof value === 'number' && !Number.isFinite(value) ? String(value) : (value as JsonValue);
  }

  private enumValue(type: EnumSchema, value: number): JsonValue {
    if (isNullValue(type)) return null;
    const name = type.values.find(([, number]) => number === value)?.[0];
    return name?.slice(this.options.forLog ? (type.prefix?.length ?? 0) : 0) ?? value;
  }

  private inline(type: JsonType, value: unknown): JsonValue {
    if (this.options.forLog) return parseJson(stringifyJson(value));
    // A Value that held NaN would read back as a string.
    return toSafeJson(value, this.options.strict === true && type !== 'commons.JsonContent');
  }

  private special(message: Encodable, depth: number): JsonValue {
    const type = classOf(message);
    const { typeName } = type;
    const fields = message as unknown as Fields;
    if (typeName === ANY) return this.any(fields.typeUrl as string, fields.value as Uint8Array, depth);
    if (isWrapper(typeName)) return this.value(layoutOf(type).fields[0]!, fields.value, depth);
    if (!isJsonType(typeName)) return TEXT_FORMS.get(typeName)!.format(fields);
    return this.inline(typeName, JSON_BODIES[typeName].read(newReader(message.toBinary()), depth, undefined));
  }

  private any(typeUrl: string, bytes: Uint8Array, depth: number): JsonValue {
    if (typeUrl === '' && bytes.length === 0) return {};
    const type = findType(typeUrl, this.options.types);
    if (!type) {
      if (this.options.strict) throw unknownType(typeUrl);
      return { '@type': typeUrl, [OPAQUE_VALUE]: this.scalar(bytes) };
    }
    const json = this.message(decodeMessage(type, bytes, this.options.checksWireTypes), depth + 1);
    if (hasSpecialForm(type.typeName)) return { '@type': typeUrl, value: json };
    const fields = json as JsonObject;
    return { '@type': typeUrl, ...fields };
  }
}
