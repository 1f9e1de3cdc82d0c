/** Work that has begun and that somebody, such as a shutdown, must be able to wait for. */
export class Underway {
  private readonly all = new Set<Promise<unknown>>();

  constructor(private readonly onEmpty?: () => void) {}

  get size(): number {
    return this.all.size;
  }

  /** Returns `work`, whose failure is still the caller's to handle. */
  add<T>(work: Promise<T>): Promise<T> {
    const remove = (): void => {
      this.all.delete(work);
      if (this.all.size === 0) this.onEmpty?.();
    };
    this.all.add(work);
    work.then(remove, remove);
    return work;
  }

  /** Resolves once all that is under way now has ended, however it ended. */
  async ended(): Promise<void> {
    await Promise.allSettled(this.all);
  }
}
