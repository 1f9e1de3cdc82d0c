import type { Timers } from '../../util/timers.js';

/** Starts that one worker has been granted at once: from `first` to `last`, a step apart. Times are those of `Timers.now`. */
export interface Block {
  readonly first: number;
  readonly last: number;
}

/** A block covers at most so many milliseconds of the limit, as other workers wait that long behind it. */
const LONGEST_BLOCK = 2;
const SMALLEST_BLOCK = 16;

/**
 * Starts that a busy worker holds ready while its limit is far off, so that a message need not wait for the store. Each
 * has its own time and lapses as any other start does, so the limit holds as exactly.
 */
export class Reserve {
  private next = Infinity;
  private last = -Infinity;
  /** The next block is asked for once the starts have come this far. */
  private halfway = Infinity;
  private renewsAt = Infinity;
  /** Of the latest block. */
  private used = 0;
  private isAsking = false;
  private missedAt = -Infinity;

  constructor(
    private readonly step: number,
    /** How long after its time a start may be used. */
    private readonly lateness: number,
    private readonly timers: Timers,
    /** Resolves to nothing if anyone is waiting for the limit. */
    private readonly askForBlock: (span: number) => Promise<Block | undefined>,
  ) {}

  /** Uses up a start, if one is due. */
  take(): boolean {
    const { now } = this.timers;
    const at = Math.max(this.next, now - this.lateness);
    if (at > Math.min(now, this.last)) return false;
    this.next = at + this.step;
    this.used++;
    if (at >= this.halfway || now >= this.renewsAt) this.renew();
    return true;
  }

  /** Tells of a start that had to be asked for. Only traffic that is dense is worth a block. */
  missed(): void {
    const { now } = this.timers;
    if (now - this.missedAt < LONGEST_BLOCK) this.renew();
    this.missedAt = now;
  }

  private renew(): void {
    if (this.isAsking) return;
    this.isAsking = true;
    this.halfway = this.renewsAt = Infinity;
    // The next is asked for at half of this one, so four times its use lets the blocks double.
    const span = Math.min(Math.max(4 * this.used, SMALLEST_BLOCK) * this.step, LONGEST_BLOCK);
    // A store that is away is reported by the next start that has to ask it.
    void Promise.allSettled([this.askForBlock(span)]).then(([answer]) => {
      this.isAsking = false;
      if (answer.status === 'fulfilled' && answer.value) this.hold(answer.value);
    });
  }

  private hold({ first, last }: Block): void {
    [this.next, this.last, this.used] = [first, last, 0];
    this.halfway = (first + last) / 2;
    this.renewsAt = first + this.lateness / 2;
  }
}
