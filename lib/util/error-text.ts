import { inspect } from 'node:util';
import { hideCredentials } from './credentials.js';

/** The text of anything that can be thrown, with no stack trace and no URL's credentials. Never throws. */
export function errorText(error: unknown): string {
  return readSafely(() => hideCredentials(textOf(error)), 'a value that cannot be read');
}

/** For an error's text inside a sentence that has its own. */
export function withoutFullStop(text: string): string {
  return text.replace(/\.$/, '');
}

function textOf(error: unknown): string {
  if (typeof error !== 'object' || error === null) return String(error);
  const { message, errors, name } = error as { message?: unknown; errors?: unknown; name?: unknown };
  // Nest's ValidationPipe throws a "Bad Request Exception", and keeps what was wrong in its response.
  const problems = (error as { getResponse?(): { message?: unknown } | undefined }).getResponse?.()?.message;
  if (Array.isArray(problems) && problems.length > 0 && problems.every((each) => typeof each === 'string')) {
    return problems.join('; ');
  }
  if (typeof message === 'string' && message !== '') return message;
  // Connecting to a host with several addresses fails with an AggregateError that has no message.
  if (Array.isArray(errors) && errors.length > 0) return errors.map(textOf).join('; ');
  return typeof name === 'string'
    ? name
    : inspect(error, { depth: 0, breakLength: Infinity, maxStringLength: 120, maxArrayLength: 5 });
}

/** Gives `fallback` where `read` throws, as the getters or proxy traps of a thrown value may. */
export function readSafely<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}
