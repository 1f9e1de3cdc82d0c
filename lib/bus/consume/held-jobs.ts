import type { Timers } from '../../util/timers.js';
import { MAX_WAITING_BYTES, MAX_WAITING_JOBS } from '../limits.js';
import type { Job } from './job.js';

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

  add(job: Job, delay: number, onDue: () => void): void {
    const { length } = job.packet.body;
    const cancel = this.timers.after(delay, () => {
      this.cancels.delete(job);
      this.bytes -= length;
      onDue();
    });
    this.cancels.set(job, cancel);
    this.bytes += length;
  }

  /** Ends every wait, and returns the jobs. */
  drain(): Job[] {
    const jobs = [...this.cancels.keys()];
    for (const cancel of this.cancels.values()) cancel();
    this.cancels.clear();
    this.bytes = 0;
    return jobs;
  }
}
