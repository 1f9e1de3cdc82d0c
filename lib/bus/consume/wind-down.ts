/** Ends the waits that hold a slot, for the store or for a batch to fill, when a subscription stops or is paused. */
export class WindDown {
  /** Whether the subscription has stopped, so that no new wait may begin. */
  isStopped = true;
  private readonly listeners = new Map<object, () => void>();

  /** Calls back at most once. The function that it returns stops listening, and tells whether that was in time. */
  listen(waiter: object, listener: () => void): () => boolean {
    this.listeners.set(waiter, listener);
    return () => this.listeners.get(waiter) === listener && this.listeners.delete(waiter);
  }

  has(waiter: object): boolean {
    return this.listeners.has(waiter);
  }

  notify(): void {
    const listeners = [...this.listeners.values()];
    this.listeners.clear();
    for (const listener of listeners) listener();
  }
}
