/** Tells, without asking the broker, when a lease may have run out: as after a blocked event loop. */
export class LeaseClock {
  private renewedAt = performance.now();
  private count = 0;

  constructor(
    private readonly lease: number,
    private readonly onLapse?: () => void,
  ) {}

  /** How often it has run out. What was taken under an earlier count may be another consumer's by now. */
  get lapses(): number {
    this.noticeLapse();
    return this.count;
  }

  /** Call it when a renewal is sent. */
  renew(): void {
    this.noticeLapse();
    this.renewedAt = performance.now();
  }

  private noticeLapse(): void {
    const now = performance.now();
    if (now - this.renewedAt <= this.lease) return;
    this.renewedAt = now;
    this.count++;
    this.onLapse?.();
  }
}
