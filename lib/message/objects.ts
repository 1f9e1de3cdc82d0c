import { isPlainObject } from '../util/is-record.js';

/** A message, a map or a JSON object, seen by its keys. */
export type Fields = Record<string | symbol, unknown>;

/** Whether the value keeps its data in its keys, as a literal or a DTO does and a Map, a Date or a list does not. */
export function holdsDataInKeys(value: unknown): value is Fields {
  return isPlainObject(value) || Object.prototype.toString.call(value) === '[object Object]';
}

/** Whether the value is a typed array or a Buffer. */
export function isTypedArray(value: unknown): value is ArrayLike<number | bigint> {
  return ArrayBuffer.isView(value) && 'length' in value;
}

/** Sets a key that came from outside, where assigning to `__proto__` would replace the prototype. */
export function setOwn<T>(target: Record<string, T>, key: string, value: T): void {
  if (key !== '__proto__') target[key] = value;
  else Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
}
