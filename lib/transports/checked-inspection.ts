import type { Inspection } from './connection.js';

/** Runs `check` before each call, and rejects with what it throws. */
export function checkedInspection(inspection: Inspection, check: () => void): Inspection {
  return {
    stats: async (queue) => (check(), inspection.stats(queue)),
    purge: async (queue) => (check(), inspection.purge(queue)),
    delete: async (queue) => (check(), inspection.delete(queue)),
    async *browse(queue, offset) {
      check();
      yield* inspection.browse(queue, offset);
    },
  };
}
