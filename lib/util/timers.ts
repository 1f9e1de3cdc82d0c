/** Node fires a longer timeout at once. */
export const MAX_TIMEOUT = 2 ** 31 - 1;

interface Timer {
  readonly due: number;
  readonly fire: () => void;
  handle?: NodeJS.Timeout;
}

/** The delays that hold messages back, on a clock that a test can move forward. They never keep a process alive. */
export class Timers {
  /** Whether only `fireNext` fires them, and real time does not. */
  isManual = false;
  private readonly timers = new Set<Timer>();
  /** How far the clock has been moved. */
  skipped = 0;

  get now(): number {
    return performance.now() + this.skipped;
  }

  /** How long until the next one fires; `Infinity` when there is none. */
  get untilNext(): number {
    return (this.next()?.due ?? Infinity) - this.now;
  }

  /** Returns the function that cancels it. */
  after(delay: number, callback: () => void): () => void {
    const cancel = (): void => {
      clearTimeout(timer.handle);
      this.timers.delete(timer);
    };
    const fire = (): void => {
      cancel();
      callback();
    };
    const timer: Timer = { due: this.now + delay, fire };
    // Node may also fire a millisecond early, so the clock decides.
    const arm = (): void => {
      timer.handle = setTimeout(check, Math.min(Math.ceil(timer.due - this.now), MAX_TIMEOUT)).unref();
    };
    const check = (): void => (this.now >= timer.due ? timer.fire() : arm());
    this.timers.add(timer);
    if (!this.isManual) arm();
    return cancel;
  }

  /** Moves the clock forward. It fires nothing: `fireNext` does. */
  skip(span: number): void {
    this.skipped += Math.max(span, 0);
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
