import { join } from 'node:path';
import { pythonName } from '../../message/topic.js';
import { SchemaError } from '../schema.error.js';
import { LOCK_NAME, readLock } from './lock-file.js';

/** The topics, without the prefix, that the lock's former types may have had. None if it cannot be read. */
export function formerTopicNames(projectDirectory: string): string[] {
  try {
    const { lock } = readLock(join(projectDirectory, LOCK_NAME));
    return [...new Set([...lock.values()].flatMap(({ former = [] }) => former.flatMap(topicNamesOf)))];
  } catch (error) {
    // Only `generate` depends on the lock, and reports this.
    if (error instanceof SchemaError) return [];
    throw error;
  }
}

/** A full name does not tell where its package ends, so this tries the last part and each part with a capital. */
function topicNamesOf(typeName: string): string[] {
  const parts = typeName.split('.');
  return parts.flatMap((part, index) =>
    index === parts.length - 1 || /^[A-Z]/.test(part) ? pythonName(parts.slice(0, index).join('.'), typeName) : [],
  );
}
