import { ProtobunnyError } from './errors.js';
import type { MessageType } from './types.js';

const WORD = /[A-Z]+(?![a-z])[0-9]*|[A-Z]*[a-z]+[0-9]*|[0-9]+/g;

const names = new WeakMap<MessageType, string>();

/** The package and class name that Python's generator gives a type: nesting is flattened and words are re-cased. */
export function pythonName(packageName: string, typeName: string): string {
  const scope = packageName && `${packageName}.`;
  const own = typeName.slice(scope.length);
  const words = own.match(WORD)?.map((word) => word.charAt(0).toUpperCase() + word.slice(1).toLowerCase());
  return scope + (words?.join('') ?? own.replaceAll('.', '_'));
}

/** The rule that Python knows, and that holds unless the schema names a `kind`. */
export function isTasksPackage(packageName: string): boolean {
  return packageName.split('.').includes('tasks');
}

/** False for a type whose name, once altered to Python's spelling, is also another type's topic. */
export function hasOwnTopic(type: MessageType): boolean {
  return type.$schema.topicClash === undefined;
}

/**
 * A type's topic without the prefix, such as `shop.OuterInner`.
 * @throws ProtobunnyError if the type has no topic of its own.
 */
export function topicNameOf(type: MessageType): string {
  let name = names.get(type);
  if (name !== undefined) return name;
  name = pythonName(type.$schema.package, type.typeName);
  if (!hasOwnTopic(type)) {
    throw new ProtobunnyError(
      `${type.typeName} has no topic of its own: it would share "${name}" with ${type.$schema.topicClash}. ` +
        'Rename one of them, or use it only as a field.',
    );
  }
  names.set(type, name);
  return name;
}
