import { randomUUID } from 'node:crypto';
import { layoutOf } from '../codec/codec.js';
import type { Field } from '../codec/layout.js';
import { parseJson } from '../json/parse.js';
import { stringifyJson } from '../json/stringify.js';
import type { JsonObject, JsonValue } from '../json/types.js';
import { isPlainObject } from '../../util/is-record.js';
import { setOwn } from '../objects.js';
import { findType, OPAQUE_VALUE } from '../protojson/special-types.js';
import { ReturnCode } from '../result-init.js';
import { jsonNameOf, type EncodableType } from '../schema.js';
import { ANY, hasSecrets, mayHoldSecrets, REDACTED, secretsOf } from '../secrets.js';

const WELL_KNOWN_CONTENT = /\/google\.protobuf\.(\w+Value|Value|Struct|Timestamp|Duration|FieldMask|Empty)$/;

/** Whether the bytes in an `Any` are known to hold no secret. */
export function isHarmlessContent(typeUrl: unknown, types: readonly EncodableType[]): boolean {
  if (typeof typeUrl !== 'string') return false;
  const type = findType(typeUrl, types);
  return type ? !mayHoldSecrets(type) : WELL_KNOWN_CONTENT.test(typeUrl);
}

/** A message's JSON, under either name of each field, without its secrets. What does not fit the type is hidden too. */
export function redactJson(type: EncodableType, json: JsonValue, types: readonly EncodableType[]): JsonValue {
  return new Redactor(types, true).message(type, json);
}

/**
 * A result's value without its secrets. A typed reply or progress is redacted by its type. An untyped value may echo
 * the source or hold any message, so each key that is named like a secret field is hidden.
 */
export function redactReturnValue(
  source: EncodableType,
  returnCode: ReturnCode,
  json: JsonValue,
  types: readonly EncodableType[],
): JsonValue {
  const [reply, progress] = [source.$schema.reply?.(), source.$schema.progress?.()];
  if (reply && returnCode === ReturnCode.SUCCESS) return redactJson(reply, json, types);
  if (progress && returnCode === ReturnCode.IN_PROGRESS) return redactJson(progress, json, types);
  const redactor = new Redactor(types, false);
  const secrets = [source, ...(reply ? [reply] : []), ...types].flatMap(secretsOf);
  const names = new Set(secrets.flatMap((field) => [field.name, jsonNameOf(field)]));
  return redactByName(redactor.message(source, redactor.message(reply, json)), names);
}

function redactByName(json: JsonValue, names: ReadonlySet<string>): JsonValue {
  if (Array.isArray(json)) return json.map((item) => redactByName(item, names));
  return isObject(json)
    ? mapValues(json, (item, key) => (names.has(key) ? REDACTED : redactByName(item, names)))
    : json;
}

/** Whether the placeholder stands where `redactJson` would put it. In any other field it is ordinary text. */
export function isRedacted(type: EncodableType, json: JsonValue, types: readonly EncodableType[]): boolean {
  if (!mayHoldSecrets(type)) return false;
  const parts = stringifyJson(json).split(REDACTED);
  if (parts.length === 1) return false;
  const mark = randomUUID();
  const shown = redactJson(type, parseJson(parts.join(mark)), types);
  return stringifyJson(shown).split(mark).length < parts.length;
}

function mapValues(json: JsonObject, change: (item: JsonValue, key: string) => JsonValue): JsonObject {
  return Object.fromEntries(Object.entries(json).map(([key, item]) => [key, change(item, key)]));
}

function isObject(json: JsonValue): json is JsonObject {
  return isPlainObject(json);
}

class Redactor {
  constructor(
    private readonly types: readonly EncodableType[],
    /** The JSON should be of the type. What does not fit is then hidden, as it may be a secret under another name. */
    private readonly isTyped: boolean,
  ) {}

  message(type: Field['type'] | undefined, json: JsonValue): JsonValue {
    if (json === null || !mayHoldSecrets(type)) return json;
    if (!isObject(json)) return this.misfit(json);
    if (type.typeName === ANY) return this.any(type, json);

    const { fields } = layoutOf(type);
    const shown = mapValues(json, (item, key) => {
      const named = fields.filter(({ name, jsonName }) => name === key || jsonName === key);
      if (named.length === 0) return hasSecrets(type) ? this.misfit(item) : item;
      return named.reduce((value, field) => this.field(field, value), item);
    });
    // ProtoJSON leaves a zero out, which would tell the value of a secret bool.
    for (const { redact, shape, name, jsonName } of this.isTyped ? fields : []) {
      const hasPresence = shape === 'nullable' || shape === 'case';
      if (redact && !hasPresence && !Object.hasOwn(shown, name)) setOwn<JsonValue>(shown, jsonName, REDACTED);
    }
    return shown;
  }

  private field({ redact, shape, type, holdsNull }: Field, json: JsonValue): JsonValue {
    if (redact) return json === null && !holdsNull ? null : REDACTED;
    if (json === null || !mayHoldSecrets(type)) return json;
    const each = (item: JsonValue): JsonValue => this.message(type, item);
    if (shape === 'list') return Array.isArray(json) ? json.map(each) : this.misfit(json);
    if (shape === 'map') return isObject(json) ? mapValues(json, each) : this.misfit(json);
    return each(json);
  }

  private any(any: EncodableType, json: JsonObject): JsonValue {
    // Content that does not decode is written as the Any's own two fields.
    const urlKey = ['@type', 'typeUrl', 'type_url'].find((key) => key in json) ?? '@type';
    const { [urlKey]: typeUrl, ...content } = json;
    if (isHarmlessContent(typeUrl, this.types)) return json;
    if (typeof typeUrl !== 'string') return mapValues(json, (item) => this.misfit(item));

    const isDecoded = urlKey === '@type' && !(OPAQUE_VALUE in content);
    const type = isDecoded ? findType(typeUrl, this.types) : undefined;
    if (!type) return { [urlKey]: typeUrl, ...mapValues(content, () => REDACTED) };
    const shown =
      type.typeName === ANY ? mapValues(content, (item) => this.message(any, item)) : this.message(type, content);
    return { [urlKey]: typeUrl, ...(shown as JsonObject) };
  }

  private misfit(json: JsonValue): JsonValue {
    return this.isTyped ? REDACTED : json;
  }
}
