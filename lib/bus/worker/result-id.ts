import { hash } from 'node:crypto';
import { typeOf, type Result } from '../../message/index.js';
import type { Incoming } from './incoming.js';

/**
 * A repeated run gives its result the same id, so that a listener can tell the repeat. The value may differ between
 * runs, so it counts only for `progress`, of which one run sends many.
 */
export function resultIdOf({ queue, messageId }: Incoming, result: Result, progress?: Uint8Array): string | undefined {
  // Each subscriber of a plain broadcast has a result of its own, and none is repeated.
  if (!queue) return undefined;
  const report = progress && hash('sha256', progress);
  const parts = [queue.topic, queue.group, messageId, typeOf(result.source).typeName, result.returnCode, report];
  const hex = hash('sha256', JSON.stringify(parts));
  // A UUID like any other id, of version 8, which is for those made from a hash.
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-8${hex.slice(13, 16)}-8${hex.slice(17, 20)}-${hex.slice(20, 32)}`;
}
