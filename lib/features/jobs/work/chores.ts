import type { Timers } from '../../../util/timers.js';

/** The longest intervals. Even if its notice is lost, a worker learns of a cancel within one tick and one check. */
const LONGEST = { tick: 250, check: 400, tidy: 1_000 };
/**
 * The least age of a hold that a wake-up checks. Each start wakes the workers, so without it they would never stop
 * checking.
 */
const CHECK_AFTER_WAKE = 50;

/**
 * The timing of a job worker's periodic work. It polls for new jobs, checks its holds (which renews their leases and
 * finds cancels), lets the store tidy up, and notes its own presence there.
 */
export class Chores {
  private ticker: NodeJS.Timeout | undefined;
  private pollInterval = Infinity;
  private presence: 'present' | 'leaving' | undefined;
  /** When each chore last began, by `performance.now`. */
  private readonly last = { poll: 0, check: 0, tidy: -Infinity, presence: 0 };
  private wasWoken = false;
  private due: { at: number; cancel: () => void } | undefined;
  private cancelHoldUp: (() => void) | undefined;

  constructor(
    private readonly lease: number,
    private readonly timers: Timers,
    private readonly onTick: () => void,
    private readonly onDue: () => void,
  ) {}

  /**
   * How long a run may go on after a check. The store keeps a hold for at least three quarters of a lease, and the tick
   * that aborts the run must come before that.
   */
  get safeFor(): number {
    return this.lease * 0.75 - this.tickInterval;
  }

  /** Whether a rate limit keeps the worker from taking jobs. */
  get isHeldUp(): boolean {
    return this.cancelHoldUp !== undefined;
  }

  get isPollDue(): boolean {
    const interval = Math.min(this.pollInterval, this.every(LONGEST.tidy));
    return this.presence === 'present' && performance.now() - this.last.poll >= interval;
  }

  /** Whether the next exchange looks for holds to check. Doing that in every exchange would cost too much. */
  get isCheckDue(): boolean {
    return this.wasWoken || performance.now() - this.last.check >= this.every(CHECK_AFTER_WAKE) / 2;
  }

  /** A hold that was last confirmed before this needs a check. */
  get checkHorizon(): number {
    return performance.now() - this.every(this.wasWoken ? CHECK_AFTER_WAKE : LONGEST.check);
  }

  join(pollInterval: number): void {
    [this.pollInterval, this.presence, this.last.presence] = [pollInterval, 'present', performance.now()];
    this.ticker ??= setInterval(this.onTick, Math.min(this.tickInterval, pollInterval)).unref();
  }

  /** The next exchange tells the store that the worker has left. The ticks go on, for the jobs that still run. */
  leave(): void {
    this.presence &&= 'leaving';
    this.dueIn(undefined);
    this.endHoldUp();
  }

  stop(): void {
    clearInterval(this.ticker);
    this.ticker = undefined;
  }

  holdUp(delay: number): void {
    this.endHoldUp();
    this.cancelHoldUp = this.timers.after(delay, () => {
      this.endHoldUp();
      this.onDue();
    });
  }

  checkSoon(): void {
    this.wasWoken = true;
  }

  tidySoon(): void {
    this.last.tidy = -Infinity;
  }

  /** Returns the chores for the exchange that begins now. If that fails, they wait for their next interval. */
  begin(): { isTidying: boolean; presence: Chores['presence'] } {
    const [{ last, presence }, now] = [this, performance.now()];
    if (this.isCheckDue) last.check = now;
    [last.poll, this.wasWoken] = [now, false];
    if (presence !== 'present') {
      this.presence = undefined;
      return { isTidying: false, presence };
    }
    const [isTidying, isNoting] = [now - last.tidy >= this.every(LONGEST.tidy), now - last.presence >= this.lease / 4];
    if (isTidying) last.tidy = now;
    if (isNoting) last.presence = now;
    return { isTidying, presence: isNoting ? presence : undefined };
  }

  /** Calls `onDue` when the next delayed job is due. It uses `Timers`, so that a test can move the clock. */
  dueIn(delay: number | undefined): void {
    const at = this.timers.now + (delay ?? Infinity);
    if (this.due && Math.abs(this.due.at - at) < 1) return;
    this.due?.cancel();
    const fire = (): void => {
      this.due = undefined;
      this.onDue();
    };
    this.due = delay === undefined ? undefined : { at, cancel: this.timers.after(Math.max(delay, 1), fire) };
  }

  private endHoldUp(): void {
    this.cancelHoldUp?.();
    this.cancelHoldUp = undefined;
  }

  private get tickInterval(): number {
    return Math.min(LONGEST.tick, this.lease / 8);
  }

  /** An interval is at most a quarter of the lease. */
  private every(longest: number): number {
    return Math.min(longest, this.lease / 4);
  }
}
