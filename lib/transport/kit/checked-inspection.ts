import type { Inspection } from '../connection.js';

/** Runs `check` before each call, and rejects with what it throws. */
export function checkedInspection(inspection: Inspection, check: () => void): Inspection {
  function checked<Args extends unknown[], Result>(method: (...args: Args) => Promise<Result>) {
    return async (...args: Args): Promise<Result> => {
      check();
      return method(...args);
    };
  }
  return {
    stats: checked(inspection.stats.bind(inspection)),
    purge: checked(inspection.purge.bind(inspection)),
    delete: checked(inspection.delete.bind(inspection)),
    counts: inspection.counts && checked(inspection.counts.bind(inspection)),
    groups: inspection.groups && checked(inspection.groups.bind(inspection)),
    delayedInAll: inspection.delayedInAll && checked(inspection.delayedInAll.bind(inspection)),
    async *browse(queue, offset) {
      check();
      yield* inspection.browse(queue, offset);
    },
  };
}
