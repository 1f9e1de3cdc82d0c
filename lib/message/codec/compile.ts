// Each type gets functions of its own, so that every property access and call in them sees one shape and stays fast.
import type { Field, Layout, Oneof } from './layout.js';

/** Schema text enters compiled code only through this, as a string literal. */
export const quote: (text: string) => string = JSON.stringify;

/**
 * Evaluates `body`, which returns a function. It sees the keys of `scope`, and for the field at index N, the field as
 * `fN` and its value codec as `cN`.
 */
export function compile<F>({ fields }: Layout, scope: Record<string, unknown>, body: string): F {
  const constants = fields.map(({ index }) => `const f${index} = fields[${index}], c${index} = f${index}.codec;`);
  const source = ['"use strict";', ...constants, body].join('\n');
  // eslint-disable-next-line @typescript-eslint/no-implied-eval
  const factory = new Function('fields', ...Object.keys(scope), source) as (...values: unknown[]) => F;
  return factory(fields, ...Object.values(scope));
}

/** An expression for what a property holds when it is not set. */
export function unsetValue(member: Field | Oneof): string {
  switch (member.shape) {
    case 'oneof':
      return '{ case: undefined }';
    case 'list':
      return '[]';
    case 'map':
      return '{}';
    case 'plain':
      return member.default === undefined ? `c${member.index}.zero()` : `f${member.index}.initial()`;
    default:
      return 'undefined';
  }
}
