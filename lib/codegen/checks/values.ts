import { fail, integerOf, textOf, type FieldNode, type FileNode, type Value } from '../parser/ast.js';

/** Checks a default, or an option's value, against a scalar or enum field. Text format has more spellings. */
export function checkScalar(field: FieldNode, value: Value, what: string, file: FileNode, inText = false): void {
  const expected = expectation(field, value, inText);
  if (expected) fail({ file, line: value.line }, `${what} must be ${expected}`);
}

/** What the value should have been, if it is wrong. */
function expectation({ type, target }: FieldNode, value: Value, inText: boolean): string | false {
  const word = value.kind === 'string' ? '' : (textOf(value) ?? '');
  const integer = integerOf(value);
  if (target?.kind === 'enum') {
    const isKnown = target.values.some(({ name }) => name === word) || (inText && integer !== undefined);
    return !isKnown && `a value of ${target.fullName}`;
  }
  if (type === 'string' || type === 'bytes') return value.kind !== 'string' && 'a quoted string';
  if (type === 'bool')
    return !(inText ? /^([tT]rue|[fF]alse|[tf01])$/ : /^(true|false)$/).test(word) && 'true or false';
  if (type === 'float' || type === 'double') {
    return value.kind !== 'number' && !(inText ? /^-?(inf|infinity|nan)$/i : /^-?(inf|nan)$/).test(word) && 'a number';
  }
  const size = type.endsWith('64') ? 2n ** 64n : 2n ** 32n;
  const min = /^(uint|fixed)/.test(type) ? 0n : -size / 2n;
  const max = min + size - 1n;
  return (integer === undefined || integer < min || integer > max) && `an integer from ${min} to ${max}`;
}
