/** Whether the broker has stopped reading our writes, as a full RabbitMQ does. Such a write is neither stored nor refused. */
export class Blocking {
  active = false;
  private readonly waiters = new Set<() => void>();

  set(active: boolean): void {
    this.active = active;
    if (!active) return;
    for (const giveUp of this.waiters) giveUp();
    this.waiters.clear();
  }

  /** Resolves to true when `write` does, and to false as soon as the broker blocks it. Its rejection passes through. */
  race(write: Promise<unknown>): Promise<boolean> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => resolve(false);
      if (this.active) giveUp();
      else this.waiters.add(giveUp);
      void write.then(() => resolve(true), reject).then(() => this.waiters.delete(giveUp));
    });
  }
}
