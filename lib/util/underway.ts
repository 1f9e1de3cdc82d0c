/** Work that has begun and that somebody, such as a shutdown, must be able to wait for. */
export class Underway {
  private readonly all = new Set<Promise<unknown>>();

  constructor(private readonly onEmpty?: () => void) {}

  get size(): number {
    return this.all.size;
  }

  /** Resolves or rejects as `work` does, so a failure that the caller ignores is still an unhandled rejection. */
  add<T>(work: Promise<T>): Promise<T> {
    this.all.add(work);
    return work.finally(() => {
      this.all.delete(work);
      if (this.all.size === 0) this.onEmpty?.();
    });
  }

  /** Resolves once all that is under way now has ended, however it ended. */
  async ended(): Promise<void> {
    await Promise.allSettled(this.all);
  }
}
