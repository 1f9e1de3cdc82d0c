import type { Inspection } from '../connection.js';

/** Runs `check` before each call, and rejects with what it throws. */
export function checkedInspection(inspection: Inspection, check: () => void): Inspection {
  const { counts, groups, delayedInAll } = inspection as Record<keyof Inspection, unknown>;
  return {
    counts: counts ? async (queue) => (check(), inspection.counts!(queue)) : undefined,
    groups: groups ? async (topics) => (check(), inspection.groups!(topics)) : undefined,
    delayedInAll: delayedInAll ? async () => (check(), inspection.delayedInAll!()) : undefined,
    stats: async (queue) => (check(), inspection.stats(queue)),
    purge: async (queue) => (check(), inspection.purge(queue)),
    delete: async (queue) => (check(), inspection.delete(queue)),
    async *browse(queue, offset) {
      check();
      yield* inspection.browse(queue, offset);
    },
  };
}
