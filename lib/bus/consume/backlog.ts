import { Fifo } from '../../util/fifo.js';
import type { Timers } from '../../util/timers.js';
import type { Log } from '../../transports/transport.js';
import type { Job } from './job.js';

const MAX_JOBS = 50_000;
const MAX_BYTES = 32 * 1024 * 1024;
const REPORT_INTERVAL = 10_000;

/** The jobs that one subscriber holds but does not run yet: those in line, and those that wait for a retry. */
export class Backlog {
  private readonly line = new Fifo<Job>();
  private readonly held = new Map<Job, () => void>();
  private lineBytes = 0;
  private heldBytes = 0;
  private dropped = 0;
  private reportedAt = -Infinity;

  constructor(
    private readonly name: string,
    /** Whether the broker sends without regard to what is unsettled, so that only dropping bounds the line. */
    private readonly lossy: boolean,
    private readonly timers: Timers,
    private readonly log: Log,
  ) {}

  get waiting(): number {
    return this.line.size;
  }

  push(job: Job): void {
    this.line.push(job);
    this.lineBytes += job.packet.body.length;
    while (this.lossy && this.line.size > 1 && (this.line.size > MAX_JOBS || this.lineBytes > MAX_BYTES)) {
      this.dropOldest();
    }
  }

  shift(): Job | undefined {
    const job = this.line.shift();
    if (job) this.lineBytes -= job.packet.body.length;
    return job;
  }

  /** Returns false when there is no room. A queued job always fits, as its transport bounds those. */
  hold(job: Job, delay: number, onDue: () => void): boolean {
    if (!job.shared && (this.held.size >= MAX_JOBS || this.heldBytes >= MAX_BYTES)) return false;
    const { length } = job.packet.body;
    const cancel = this.timers.after(delay, () => {
      this.held.delete(job);
      this.heldBytes -= length;
      onDue();
    });
    this.held.set(job, cancel);
    this.heldBytes += length;
    return true;
  }

  giveBack(): void {
    for (const [job, cancel] of this.held) {
      cancel();
      job.giveBack();
    }
    this.held.clear();
    for (const job of this.line.drain()) job.giveBack();
    this.lineBytes = this.heldBytes = 0;
  }

  private dropOldest(): void {
    this.shift()?.giveBack();
    this.dropped++;
    if (performance.now() - this.reportedAt < REPORT_INTERVAL) return;
    this.reportedAt = performance.now();
    this.log.warn(
      `${this.name} cannot keep up, and its oldest broadcasts are dropped (${this.dropped} so far). ` +
        'Raise its concurrency, or give it a group.',
    );
  }
}
