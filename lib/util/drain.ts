import type Denque from 'denque';

/** Empties a queue and returns what it held. */
export function drain<T>(queue: Denque<T>): T[] {
  return queue.splice(0, queue.length) ?? [];
}
