/**
 * Runs `work` one at a time, and gives each caller a run that starts after its call. Callers that arrive during one run
 * share the next.
 */
export function sharedRuns(work: () => Promise<void>): () => Promise<void> {
  let last: Promise<unknown> = Promise.resolve();
  let next: Promise<void> | undefined;
  return () =>
    (next ??= last.then(() => {
      next = undefined;
      const run = work();
      last = Promise.allSettled([run]);
      return run;
    }));
}
