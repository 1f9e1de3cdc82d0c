// Each type gets functions of its own, so that every property access and call in them sees one shape and stays fast.
import { CodecError } from '../errors.js';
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
  return evaluate(['fields', ...Object.keys(scope)], source)(fields, ...Object.values(scope)) as F;
}

/** Lets an app fail at startup, and not on its first message. */
export function checkCodeGeneration(): void {
  evaluate([], '');
}

function evaluate(parameters: string[], source: string): (...values: unknown[]) => unknown {
  try {
    // eslint-disable-next-line @typescript-eslint/no-implied-eval
    return new Function(...parameters, source) as (...values: unknown[]) => unknown;
  } catch (cause) {
    if ((cause as Error).name !== 'EvalError') throw cause;
    throw new CodecError(
      'Each message type compiles its own codec, which this process forbids. ' +
        'Start Node without --disallow-code-generation-from-strings.',
      { cause },
    );
  }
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
