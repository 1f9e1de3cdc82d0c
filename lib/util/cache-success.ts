/** Callers share one run of `work`, and its result is kept. After a failure, the next call runs it again. */
export function cacheSuccess<T>(work: () => Promise<T>): () => Promise<T> {
  let run: Promise<T> | undefined;
  return () =>
    (run ??= work().catch((error: unknown) => {
      run = undefined;
      throw error;
    }));
}
