import type { Timers } from '../../util/timers.js';
import { MAX_WAITING_BYTES, MAX_WAITING_JOBS } from '../../config/limits.js';
import type { Job } from './incoming.js';

/** The jobs that wait out a delay in this process, because no broker can hold them. */
export class HeldJobs {
  /** Once the subscription has stopped, nothing may wait any more. */
  closed = true;
  private readonly cancels = new Map<Job, () => void>();
  private bytes = 0;

  constructor(private readonly timers: Timers) {}

  get hasRoom(): boolean {
    return !this.closed && this.cancels.size < MAX_WAITING_JOBS && this.bytes < MAX_WAITING_BYTES;
  }

  add(job: Job, delay: number, onDue: () => void, moreBytes = 0): void {
    const length = job.packet.body.length + moreBytes;
    const remove = (): void => {
      cancel();
      this.cancels.delete(job);
      this.bytes -= length;
    };
    const cancel = this.timers.after(delay, () => (remove(), onDue()));
    this.cancels.set(job, remove);
    this.bytes += length;
  }

  /** Ends every wait, or those of one queue's topic, and returns the jobs. */
  drain(topic?: string): Job[] {
    const jobs = [...this.cancels.keys()].filter(({ queue }) => topic === undefined || queue?.topic === topic);
    for (const job of jobs) this.cancels.get(job)!();
    return jobs;
  }
}
