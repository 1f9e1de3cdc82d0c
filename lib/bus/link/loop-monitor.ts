import type { Log } from '../../transport/connection.js';

const BEAT = 500;
/** No broker gives up on a client that was silent for less. */
const MIN_STALL = 1_000;
/** How long after a stall its effects still come to light. */
const AFTERMATH = 2_000;

/** Notices when the event loop was blocked for so long that a broker may have taken this process for dead. */
export class LoopMonitor {
  /** The handler that started last, which is the likely cause of a stall. */
  lastHandler: string | undefined;
  private timer: NodeJS.Timeout | undefined;
  private beatAt = 0;
  private stall = { span: 0, endedAt: -Infinity, reported: false };

  constructor(
    private readonly lease: number,
    private readonly log: Log,
  ) {}

  /** Whether the loop is only now coming out of a stall. */
  get justStalled(): boolean {
    if (!this.timer) return false;
    return this.beat() - this.stall.endedAt < AFTERMATH;
  }

  start(): void {
    if (this.timer) return;
    this.beatAt = performance.now();
    this.timer = setInterval(() => this.beat(), BEAT).unref();
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  /** For a connection that has just been lost. */
  reportIfToBlame(): void {
    if (this.justStalled) this.report();
  }

  private beat(): number {
    const now = performance.now();
    const span = now - this.beatAt;
    this.beatAt = now;
    if (span < BEAT + MIN_STALL) return now;
    this.stall = { span, endedAt: now, reported: false };
    if (span > (this.lease * 2) / 3 + BEAT) this.report();
    return now;
  }

  private report(): void {
    if (this.stall.reported) return;
    this.stall.reported = true;
    const suspect = this.lastHandler === undefined ? '' : ` The last handler to start was ${this.lastHandler}.`;
    this.log.warn(
      `The event loop was blocked for about ${Math.round(this.stall.span / 1000)} s, so the broker may have taken ` +
        `this worker for dead, and its tasks may run twice.${suspect} Move long computations to a worker thread, ` +
        'or raise the lease option.',
    );
  }
}
