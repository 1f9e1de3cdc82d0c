import { describeSecret } from '../message/index.js';
import { isRecord } from '../util/is-record.js';
import { MAX_TIMEOUT } from '../util/timers.js';
import { ConfigurationError } from '../errors.js';
import { closest, show } from '../util/text.js';
import { refuseUnexpanded } from './unexpanded.js';

const DECIMAL = /^\d+(\.\d+)?$/;

/**
 * Throws a `ConfigurationError` that names `path` when the value is wrong. Where the value needs converting, it returns
 * the one to use.
 */
export type Rule = (value: unknown, path: string) => unknown;

/** A rule for each key of an options object. */
export type Rules<T> = { [Key in keyof T]-?: Rule };

export function rule(expected: string, accepts: (value: unknown) => boolean, secret = false): Rule {
  return (value, path) => {
    if (accepts(value)) return;
    if (typeof value === 'string') refuseUnexpanded(value, path, secret);
    throw new ConfigurationError(`${path} must be ${expected}${secret ? '' : `, but is ${show(value)}`}.`);
  };
}

/** The environment, and so ConfigService, gives every number as text. */
function numberRule(expected: string, accepts: (value: number) => boolean): Rule {
  const read = (value: unknown): unknown => (typeof value === 'string' && DECIMAL.test(value) ? Number(value) : value);
  const check = rule(expected, (value) => typeof read(value) === 'number' && accepts(read(value) as number));
  return (value, path) => {
    check(value, path);
    return read(value);
  };
}

export function checkBoolean(value: unknown, path: string): boolean {
  if (value === true || value === 'true') return true;
  if (value === false || value === 'false') return false;
  if (typeof value === 'string') refuseUnexpanded(value, path);
  throw new ConfigurationError(`${path} must be true or false, but is ${show(value)}.`);
}

export const checkText = rule('text', (value) => typeof value === 'string');

export function numberFrom(min: number, max: number, unit = 'a number'): Rule {
  return numberRule(`${unit} from ${min} to ${max}`, (value) => value >= min && value <= max);
}

export function milliseconds(min: number, max = MAX_TIMEOUT): Rule {
  return numberFrom(min, max, 'a number of milliseconds');
}

export function integerFrom(min: number, max = Infinity): Rule {
  return numberRule(
    max === Infinity ? `a whole number of at least ${min}` : `a whole number from ${min} to ${max}`,
    (value) => Number.isInteger(value) && value >= min && value <= max,
  );
}

export function matching(pattern: RegExp, expected: string): Rule {
  return rule(expected, (value) => typeof value === 'string' && pattern.test(value));
}

export function oneOf(choices: readonly string[]): Rule {
  return rule(`one of ${choices.join(', ')}`, (value) => choices.includes(value as string));
}

export function listOf(check: Rule): Rule {
  return (value, path) => {
    if (!Array.isArray(value)) throw new ConfigurationError(`${path} must be a list, but is ${show(value)}.`);
    for (const [index, item] of value.entries()) check(item, `${path}[${index}]`);
  };
}

/** An options object: unknown keys are refused, and `undefined` stands for "not given". It is never changed. */
export function shape<T>(rules: Rules<T>): (value: unknown, path: string) => T {
  const known = new Map<string, Rule>(Object.entries(rules));
  return (value, path) => {
    if (!isRecord(value)) throw new ConfigurationError(`${path} must be an object, but is ${describeSecret(value)}.`);
    let checked = value;
    for (const key of Object.keys(value)) {
      const check = known.get(key);
      if (!check) {
        const suggestion = closest(key, known.keys());
        const fix = suggestion ? `Did you mean ${suggestion}?` : `The options are ${[...known.keys()].join(', ')}.`;
        throw new ConfigurationError(`${path} has an unknown option ${show(key)}. ${fix}`);
      }
      const converted = value[key] === undefined ? undefined : check(value[key], `${path}.${key}`);
      if (converted !== undefined && converted !== value[key]) checked = { ...checked, [key]: converted };
    }
    return checked as T;
  };
}

/** Like `check`, but these keys must be given. */
export function requiring<T>(keys: readonly string[], check: (value: unknown, path: string) => T): typeof check {
  return (value, path) => {
    const checked = check(value ?? {}, path);
    const missing = keys.find((key) => (checked as Record<string, unknown>)[key] === undefined);
    if (missing) throw new ConfigurationError(`${path} must have ${keys.join(' and ')}, but lacks ${missing}.`);
    return checked;
  };
}
