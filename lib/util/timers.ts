/** Node fires a longer timeout at once. */
export const MAX_TIMEOUT = 2 ** 31 - 1;

interface Timer {
  readonly due: number;
  readonly fire: () => void;
  handle?: NodeJS.Timeout;
}

/** The delays that hold messages back, kept together so that a test can skip them. They never keep a process alive. */
export class Timers {
  private readonly timers = new Set<Timer>();

  /** When the next one fires; `Infinity` when there is none. */
  get nextDue(): number {
    return this.next()?.due ?? Infinity;
  }

  /** Returns the function that cancels it. */
  after(delay: number, callback: () => void): () => void {
    const cancel = (): void => {
      clearTimeout(timer.handle);
      this.timers.delete(timer);
    };
    const timer: Timer = { due: performance.now() + delay, fire: () => (cancel(), callback()) };
    // Node may also fire a millisecond early, so the clock decides.
    const arm = (): void => {
      const left = Math.ceil(timer.due - performance.now());
      timer.handle = setTimeout(check, Math.min(left, MAX_TIMEOUT)).unref();
    };
    const check = (): void => (performance.now() >= timer.due ? timer.fire() : arm());
    this.timers.add(timer);
    arm();
    return cancel;
  }

  fireNext(): void {
    this.next()?.fire();
  }

  private next(): Timer | undefined {
    let first: Timer | undefined;
    for (const timer of this.timers) if (!first || timer.due < first.due) first = timer;
    return first;
  }
}
