import Denque from 'denque';
import type { Log } from '../../transport/connection.js';
import { MAX_WAITING_BYTES, MAX_WAITING_JOBS } from '../../config/limits.js';
import { drain } from '../../util/drain.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import type { Job } from './incoming.js';
import { GIVE_BACK, type Outcome } from './outcome.js';

export class Waiting {
  constructor(
    readonly job: Job,
    readonly done: (outcome: Outcome) => void,
  ) {}
}

/** The jobs that wait for a slot, oldest first. */
export class Backlog {
  private readonly line = new Denque<Waiting>();
  private readonly warn: (text: () => string) => void;
  private bytes = 0;
  private dropped = 0;

  constructor(
    private readonly name: string,
    /** Whether the broker sends without regard to what is unsettled, so that only dropping bounds the line. */
    private readonly lossy: boolean,
    log: Log,
  ) {
    this.warn = throttledWarning(log);
  }

  get size(): number {
    return this.line.length;
  }

  /** Half way to dropping messages. */
  get crowded(): boolean {
    return this.isOver(0.5);
  }

  push(waiting: Waiting): void {
    this.line.push(waiting);
    this.bytes += waiting.job.packet.body.length;
    while (this.line.length > 1 && this.isOver(1)) this.dropOldest();
  }

  shift(): Waiting | undefined {
    const waiting = this.line.shift();
    if (waiting) this.bytes -= waiting.job.packet.body.length;
    return waiting;
  }

  drain(): Waiting[] {
    this.bytes = 0;
    return drain(this.line);
  }

  private isOver(share: number): boolean {
    return this.lossy && (this.line.length > MAX_WAITING_JOBS * share || this.bytes > MAX_WAITING_BYTES * share);
  }

  private dropOldest(): void {
    this.shift()?.done(GIVE_BACK);
    this.dropped++;
    this.warn(
      () =>
        `${this.name} cannot keep up, and its oldest broadcasts are dropped (${this.dropped} so far). ` +
        'Raise its concurrency, or give it a group.',
    );
  }
}
