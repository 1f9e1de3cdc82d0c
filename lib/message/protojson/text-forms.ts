// The well-known types that ProtoJSON writes as one string.
import { expected } from '../fault.js';
import type { Fields } from '../objects.js';
import { camelCase } from '../schema.js';

interface TextForm {
  format(message: Fields): string;
  parse(text: string): Fields;
}

const FIRST_SECOND = -62_135_596_800;
const LAST_SECOND = 253_402_300_799;
const LONGEST_DURATION = 315_576_000_000;
const RFC_3339 = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(Z|[+-]\d\d:\d\d)$/;

/** Nanoseconds as a fraction of 0, 3, 6 or 9 digits. */
function fraction(nanos: number): string {
  return nanos === 0 ? '' : `.${String(nanos).padStart(9, '0')}`.replace(/(000)+$/, '');
}

const timestamp: TextForm = {
  format(message) {
    const seconds = Number(message.seconds);
    const nanos = Number(message.nanos);
    if (!(seconds >= FIRST_SECOND && seconds <= LAST_SECOND && nanos >= 0 && nanos < 1e9)) {
      throw new Error('a Timestamp must lie in the years 1 to 9999, with nanos from 0 to 999999999');
    }
    return `${new Date(seconds * 1000).toISOString().slice(0, 19)}${fraction(nanos)}Z`;
  },
  parse(text) {
    const [, time = '', digits = '', zone = ''] = RFC_3339.exec(text) ?? [];
    const seconds = Date.parse(time + zone) / 1000;
    // Date.parse takes 30 February for a day in March.
    if (!(seconds >= FIRST_SECOND && seconds <= LAST_SECOND) || !new Date(`${time}Z`).toISOString().startsWith(time)) {
      expected('a time such as "2024-01-02T03:04:05Z", in the years 1 to 9999', text);
    }
    return { seconds, nanos: Number(digits.padEnd(9, '0')) };
  },
};

const duration: TextForm = {
  format(message) {
    const seconds = Number(message.seconds);
    const nanos = Number(message.nanos);
    if (!(Math.abs(seconds) <= LONGEST_DURATION && Math.abs(nanos) < 1e9 && seconds * nanos >= 0)) {
      throw new Error('a Duration must be within 10,000 years, with seconds and nanos of one sign');
    }
    return `${seconds < 0 || nanos < 0 ? '-' : ''}${Math.abs(seconds)}${fraction(Math.abs(nanos))}s`;
  },
  parse(text) {
    const [, sign = '', whole, digits = ''] = /^(-?)(\d+)(?:\.(\d{1,9}))?s$/.exec(text) ?? [];
    if (!(Number(whole) <= LONGEST_DURATION)) expected('a duration such as "1.5s", within 10,000 years', text);
    return { seconds: BigInt(sign + whole), nanos: Number(sign + digits.padEnd(9, '0')) | 0 };
  },
};

function snakeCase(path: string): string {
  return path.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

const fieldMask: TextForm = {
  format: (message) =>
    (message.paths as string[])
      .map((path) => (snakeCase(camelCase(path)) === path ? camelCase(path) : expected('a snake_case path', path)))
      .join(','),
  parse(text) {
    if (text.includes('_')) expected('paths in camelCase', text);
    return { paths: text === '' ? [] : text.split(',').map(snakeCase) };
  },
};

export const TEXT_FORMS: ReadonlyMap<string, TextForm> = new Map([
  ['google.protobuf.Timestamp', timestamp],
  ['google.protobuf.Duration', duration],
  ['google.protobuf.FieldMask', fieldMask],
]);
