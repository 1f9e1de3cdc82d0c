import { SCALARS } from '../codec/scalars.js';
import { expected } from '../fault.js';
import type { ScalarType } from '../schema.js';

const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;
const BASE64 = /^[\w+/-]*={0,2}$/;

export function scalarFromJson(type: ScalarType, json: unknown): unknown {
  return SCALARS[type].check(convert(type, json));
}

/** Converts the spellings that ProtoJSON allows. Anything else passes through, for the type's check to refuse. */
function convert(type: ScalarType, json: unknown): unknown {
  if (type === 'string' || type === 'bool') return json;
  if (type === 'bytes') {
    const isBase64 = typeof json === 'string' && BASE64.test(json) && json.replace(/=+$/, '').length % 4 !== 1;
    return isBase64 ? new Uint8Array(Buffer.from(json, 'base64')) : expected('a base64 string', json);
  }
  const isNumeric = typeof json === 'bigint' || (typeof json === 'string' && NUMBER.test(json));
  if (type === 'float' || type === 'double') {
    if (json === 'NaN' || json === 'Infinity' || json === '-Infinity') return Number(json);
    const number = isNumeric ? Number(json) : json;
    return Number.isFinite(number) ? number : expected('a finite number, "NaN", "Infinity" or "-Infinity"', json);
  }
  if (type.endsWith('64') && Number.isInteger(json) && !Number.isSafeInteger(json)) {
    return expected('a decimal string, since a JSON number this large has lost digits', json);
  }
  if (!isNumeric) return json;
  if (type.endsWith('64') && /^-?\d{1,20}$/.test(String(json))) return BigInt(json);
  return Number(json);
}
