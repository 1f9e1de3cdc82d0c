/** How many reasons are kept in memory. */
const MAX_REASONS = 1_000;

export interface ReasonCount {
  /** Without ids and control characters. As a filter's `reason`, it picks these letters. */
  readonly reason: string;
  count: number;
  /** When the latest of them failed, in milliseconds since 1970. */
  latest: number;
}

/** Exact counts of the given reasons, and of the first others for which there is room. */
export class ReasonCounts {
  /** The letters whose reason found no room. */
  others = 0;
  private readonly counts = new Map<string, ReasonCount>();

  constructor(reasons: Iterable<string> = []) {
    for (const reason of reasons) this.counts.set(reason, { reason, count: 0, latest: 0 });
  }

  add(reason: string, failedAt: number): void {
    const entry = this.counts.get(reason) ?? { reason, count: 0, latest: 0 };
    if (!this.counts.has(reason) && this.counts.size >= MAX_REASONS) return void this.others++;
    this.counts.set(reason, entry);
    entry.count++;
    entry.latest = Math.max(entry.latest, failedAt);
  }

  /** The most frequent first. */
  list(): ReasonCount[] {
    return [...this.counts.values()].filter(({ count }) => count > 0).sort((a, b) => b.count - a.count);
  }
}

/** Misra and Gries's summary. It keeps every reason that more than one in `MAX_REASONS` letters have, wherever they lie. */
export class FrequentReasons {
  private readonly weights = new Map<string, number>();

  get reasons(): Iterable<string> {
    return this.weights.keys();
  }

  add(reason: string): void {
    const { weights } = this;
    if (weights.has(reason) || weights.size < MAX_REASONS)
      return void weights.set(reason, (weights.get(reason) ?? 0) + 1);
    for (const [other, weight] of weights) {
      if (weight > 1) weights.set(other, weight - 1);
      else weights.delete(other);
    }
  }
}
