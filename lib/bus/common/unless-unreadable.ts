import { DecodeError } from '../../message/index.js';

/** Gives `undefined` for bytes or JSON that do not decode, so that one such entry does not fail a whole list. */
export function unlessUnreadable<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof DecodeError) return undefined;
    throw error;
  }
}
