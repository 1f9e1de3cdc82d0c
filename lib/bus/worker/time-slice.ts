import Denque from 'denque';

const SLICE = 5;

/** Shares the event loop with timers and HTTP: after a few milliseconds of handlers, the rest wait for its next turn. */
export class TimeSlice {
  private endsAt: number | undefined;
  private readonly waiting = new Denque<() => void>();

  /** Whether another handler may start. The first to ask in a turn begins the slice. */
  allows(now: number): boolean {
    if (this.endsAt !== undefined) return now < this.endsAt;
    this.endsAt = now + SLICE;
    setImmediate(this.renew);
    return true;
  }

  /** For a caller that `allows` has just refused. Callers take turns, so that a busy one starves no other. */
  waitForNext(resume: () => void): void {
    this.waiting.push(resume);
  }

  private readonly renew = (): void => {
    this.endsAt = undefined;
    for (let left = this.waiting.length; left > 0 && this.allows(performance.now()); left--) this.waiting.shift()!();
  };
}
