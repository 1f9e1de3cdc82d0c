// What `util.inspect` prints. It is given a copy without the secrets, or the object itself where there is none to hide.
import { inspect } from 'node:util';
import { classOf, isEncodable, UNKNOWN_FIELDS } from '../brands.js';
import { layoutOf } from '../codec/codec.js';
import type { Field, Oneof } from '../codec/layout.js';
import { holdsDataInKeys, type Fields } from '../objects.js';
import type { ResultFields } from '../result-init.js';
import type { Encodable, EncodableType } from '../schema.js';
import { ANY, mayHoldSecrets, REDACTED, resultMayHoldSecrets } from '../secrets.js';
import { looksLikeProtobuf } from './bytes.js';
import { isHarmlessContent, redactReturnValue } from './redact-json.js';

const HIDDEN = { [inspect.custom]: () => REDACTED };

/** A redacted copy keeps its class, so `inspect` calls our hook for it too. This set ends that recursion. */
const copies = new WeakSet<object>();

function copyOf(original: object, changes: Fields = {}): Fields {
  const copy = Object.assign(Object.create(Reflect.getPrototypeOf(original)) as Fields, original, changes);
  copies.add(copy);
  return copy;
}

export function inspectMessage(message: Encodable): unknown {
  const type = classOf(message);
  const isPlain = copies.has(message) || !(mayHoldSecrets(type) || UNKNOWN_FIELDS in message);
  return isPlain ? message : redactFields(type, message as unknown as Fields);
}

export function inspectResult(result: ResultFields): unknown {
  const { source, returnCode, returnValue } = result;
  if (copies.has(result) || returnValue === undefined || isEncodable(returnValue)) return result;
  if (!isEncodable(source) || !resultMayHoldSecrets(classOf(source))) return result;
  return copyOf(result, { returnValue: redactReturnValue(classOf(source), returnCode, returnValue, []) });
}

/** Makes `inspect` hide the holder's `body` where those bytes may show something that its `message` hides or lacks. */
export function hideBodyFromInspect<Holder extends { body: Uint8Array; message: unknown }>(
  holder: Holder,
  mayHoldSecrets: boolean,
): Holder {
  const tellsMore = ({ body, message }: Holder): boolean =>
    message === undefined ? looksLikeProtobuf(body) : hasUnknownFields(message);
  const value = (): unknown => (mayHoldSecrets || tellsMore(holder) ? { ...holder, body: HIDDEN } : holder);
  return Object.defineProperty(holder, inspect.custom, { value });
}

function hasUnknownFields(value: unknown): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return false;
  return UNKNOWN_FIELDS in value || Object.values(value).some(hasUnknownFields);
}

function redactFields(type: EncodableType, fields: Fields): Fields {
  const copy = copyOf(fields);
  // The sender's schema may declare a secret that ours lacks.
  if (UNKNOWN_FIELDS in copy) copy[UNKNOWN_FIELDS] = HIDDEN;
  if (type.typeName === ANY && copy.typeUrl !== '' && !isHarmlessContent(copy.typeUrl, [])) copy.value = HIDDEN;
  for (const member of layoutOf(type).members) {
    if (copy[member.property] !== undefined) copy[member.property] = redactMember(member, copy[member.property]);
  }
  return copy;
}

function redactMember(member: Field | Oneof, value: unknown): unknown {
  if (member.shape === 'oneof') {
    if (!member.cases.some(({ redact, type }) => redact || mayHoldSecrets(type))) return value;
    if (!holdsDataInKeys(value)) return HIDDEN;
    const field = member.cases.find(({ property }) => property === value.case);
    if (field) return { case: value.case, value: redactMember(field, value.value) };
    return Object.values(value).every((item) => item === undefined) ? value : HIDDEN;
  }
  const { redact, type, shape } = member;
  if (redact) return HIDDEN;
  if (value === null || !mayHoldSecrets(type)) return value;
  // A message hides its own secrets. A field that was assigned later may hold a plain object in its place.
  const each = (item: unknown): unknown =>
    isEncodable(item) ? item : holdsDataInKeys(item) ? redactFields(type, item) : HIDDEN;
  if (shape === 'list') return Array.isArray(value) ? value.map(each) : HIDDEN;
  if (shape !== 'map') return each(value);
  if (!holdsDataInKeys(value)) return HIDDEN;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, each(item)]));
}
