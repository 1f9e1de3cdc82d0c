import type { Packet } from '../../transport/connection.js';
import { runIsolated } from '../../util/async-scope.js';
import { Waiting, type Backlog } from './backlog.js';
import { GIVE_BACK, type Outcome, type Process, type Step } from './outcome.js';
import type { TimeSlice } from './time-slice.js';

export interface SchedulerObserver {
  /** A job has arrived, and cannot start yet. */
  jobWaits(): void;
  runEnded(duration: number, packet: Packet): void;
}

/** Decides when a job runs: in order of arrival, as slots come free, and with turns left for the event loop. */
export class Scheduler {
  observer: SchedulerObserver | undefined;
  private state: 'open' | 'paused' | 'closed' = 'closed';
  private running = 0;
  private filling = false;
  private yielding = false;
  private isHeld = false;
  private next!: Process;
  /** The jobs of paused queues, by topic. */
  private readonly aside = new Map<string, Waiting[]>();
  /** The paused queues whose intake has ended, so that their jobs can go back. */
  private readonly returning = new Set<string>();

  constructor(
    private readonly concurrency: number,
    private readonly backlog: Backlog,
    private readonly slice: TimeSlice,
  ) {}

  /** Its place in the pipeline. The steps before it take no slot; those after it run in one. */
  readonly step: Step = (next) => {
    this.next = next;
    return (job, done) => {
      if (this.state === 'closed') return done(GIVE_BACK);
      this.backlog.push(new Waiting(job, done));
      this.fillSlots();
      if (this.backlog.size > 0) this.observer?.jobWaits();
    };
  };

  /** How many jobs wait for a slot. */
  get waiting(): number {
    return this.backlog.size;
  }

  /** Takes out the jobs that wait for a slot. The caller gives each its outcome. */
  withdrawWaiting(): Waiting[] {
    return this.backlog.drain();
  }

  /** No job starts until `work` has ended. */
  async holdDuring(work: Promise<unknown>): Promise<void> {
    this.isHeld = true;
    await Promise.allSettled([work]);
    this.isHeld = false;
    this.fillSlots();
  }

  open(): void {
    this.state = 'open';
    this.returning.clear();
    this.fillSlots();
  }

  /** Jobs wait, and none starts. */
  pause(): void {
    this.state = 'paused';
  }

  /** Gives back the jobs that wait, and any that still come. */
  close(): void {
    this.state = 'closed';
    for (const { done } of this.backlog.drain()) done(GIVE_BACK);
    for (const topic of this.aside.keys()) this.giveBackAside(topic);
  }

  get asideCount(): number {
    return [...this.aside.values()].reduce((sum, { length }) => sum + length, 0);
  }

  /** No job of this topic starts until `admit`. */
  setAside(topic: string): void {
    if (!this.aside.has(topic)) this.aside.set(topic, []);
  }

  admit(topic: string): void {
    for (const waiting of this.aside.get(topic) ?? []) this.backlog.push(waiting);
    this.aside.delete(topic);
    this.returning.delete(topic);
    this.fillSlots();
  }

  /** Also for those that come later, until `admit`. */
  giveBackAside(topic: string): void {
    this.returning.add(topic);
    for (const { done } of this.aside.get(topic)?.splice(0) ?? []) done(GIVE_BACK);
  }

  private fillSlots(): void {
    // A job can end as soon as it starts, and a long backlog of those must not become a deep recursion.
    if (this.filling || this.isHeld) return;
    this.filling = true;
    try {
      while (this.state === 'open' && this.running < this.concurrency && this.backlog.size > 0) {
        // A turn of the loop reads more from the socket, so one that would end in dropped broadcasts is not given.
        const mayYield = !this.backlog.crowded;
        if (mayYield && this.yielding) return;
        const now = performance.now();
        if (mayYield && !this.slice.allows(now)) return this.yield();
        this.run(this.backlog.shift()!, now);
      }
    } finally {
      this.filling = false;
    }
  }

  private run(waiting: Waiting, now: number): void {
    const { job, done } = waiting;
    if (job.lost) return done(GIVE_BACK);
    if (this.returning.size > 0 && this.returning.has(job.queue!.topic)) return done(GIVE_BACK);
    if (this.aside.size > 0 && this.aside.get(job.queue!.topic)?.push(waiting)) return;
    this.running++;
    job.runningSince = now;
    const end = (outcome: Outcome = GIVE_BACK): void => {
      if (job.evict !== end) return;
      this.running--;
      job.runningSince = job.evict = undefined;
      this.observer?.runEnded(performance.now() - now, job.packet);
      done(outcome);
      this.fillSlots();
    };
    job.evict = end;
    runIsolated(this.next, job, end);
  }

  private yield(): void {
    this.yielding = true;
    this.slice.waitForNext(() => {
      this.yielding = false;
      this.fillSlots();
    });
  }
}
