import { MAX_TIMEOUT } from '../../util/timers.js';
import { ConfigurationError } from '../errors.js';
import { closest, show } from '../text.js';

/** Throws a `ConfigurationError` that names `path` when the value is wrong. */
export type Rule = (value: unknown, path: string) => void;

export function rule(expected: string, accepts: (value: unknown) => boolean, secret = false): Rule {
  return (value, path) => {
    if (accepts(value)) return;
    throw new ConfigurationError(`${path} must be ${expected}${secret ? '' : `, but is ${show(value)}`}.`);
  };
}

export function numberFrom(min: number, max: number, unit = 'a number'): Rule {
  return rule(`${unit} from ${min} to ${max}`, (value) => typeof value === 'number' && value >= min && value <= max);
}

export function milliseconds(min: number, max = MAX_TIMEOUT): Rule {
  return numberFrom(min, max, 'a number of milliseconds');
}

export function integerFrom(min: number, max = Infinity): Rule {
  return rule(
    max === Infinity ? `a whole number of at least ${min}` : `a whole number from ${min} to ${max}`,
    (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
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

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** An options object: unknown keys are refused, and `undefined` stands for "not given". */
export function shape<T>(rules: { [Key in keyof T]-?: Rule }): Rule {
  const known = new Map<string, Rule>(Object.entries(rules));
  return (value, path) => {
    if (!isRecord(value)) throw new ConfigurationError(`${path} must be an object, but is a ${typeof value}.`);
    for (const key of Object.keys(value)) {
      const check = known.get(key);
      if (!check) {
        const suggestion = closest(key, known.keys());
        const fix = suggestion ? `Did you mean ${suggestion}?` : `The options are ${[...known.keys()].join(', ')}.`;
        throw new ConfigurationError(`${path} has an unknown option ${show(key)}. ${fix}`);
      }
      if (value[key] !== undefined) check(value[key], `${path}.${key}`);
    }
  };
}
