const INTERVAL = 10_000;

/** For trouble that repeats with every message: it logs the first, and then one every ten seconds. */
export function throttledWarning(log: { warn(text: string): void }): (text: () => string) => void {
  let warnedAt = -Infinity;
  return (text) => {
    if (performance.now() - warnedAt < INTERVAL) return;
    warnedAt = performance.now();
    log.warn(text());
  };
}
