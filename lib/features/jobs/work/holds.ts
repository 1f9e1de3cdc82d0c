import { STEP, type Ending, type Exchange, type Exchanged, type JobHold } from '../../../store/jobs.js';
import { PREFETCH_BYTES } from '../../../transport/kit/prefetch.js';
import type { End, HeldJob } from './held-job.js';

/** What a worker has to say about its jobs in one exchange. */
type Statement = Pick<Exchange, 'reports' | 'endings'> & { readonly held: readonly HeldJob[] };

/** The jobs that one worker holds, and what the store has yet to hear of them. */
export class Holds {
  /** Of the jobs that are in the pipeline. */
  readonly load = { count: 0, bytes: 0, unstarted: 0 };
  /** Those that have not ended, and are not known to be another worker's. */
  private jobs = new Map<string, HeldJob>();
  private addedSinceCopy = 0;
  /** Each stays until the store has confirmed it. */
  private readonly endings: Ending[] = [];
  /** The last progress of a job that has ended. It leaves with the ending, as it cannot be written after that. */
  private readonly lastReports = new WeakMap<Ending, string>();
  private readonly reports = new Map<HeldJob, string>();

  get hasUnsent(): boolean {
    return this.endings.length > 0 || this.reports.size > 0;
  }

  get isEmpty(): boolean {
    return this.jobs.size === 0 && !this.hasUnsent;
  }

  add(job: HeldJob): void {
    // This worker had the job before, let its lease run out, and has now taken it again.
    const earlier = this.jobs.get(job.id);
    if (earlier) this.lose(earlier);
    this.jobs.set(job.id, job);
    this.addedSinceCopy++;
    this.load.count++;
    this.load.unstarted++;
    this.load.bytes += job.packet.body.length;
  }

  report(job: HeldJob, progress: string): void {
    if (this.jobs.get(job.id) === job) this.reports.set(job, progress);
  }

  end(job: HeldJob, end: End): void {
    const [ending, progress] = [{ id: job.id, holder: job.holder, ...end }, this.reports.get(job)];
    if (progress !== undefined) this.lastReports.set(ending, progress);
    this.forget(job);
    this.endings.push(ending);
  }

  /** For jobs that never came here. */
  endUnseen(endings: readonly Ending[]): void {
    this.endings.push(...endings);
  }

  settle(job: HeldJob): void {
    this.load.count--;
    this.load.bytes -= job.packet.body.length;
    if (!job.run) this.load.unstarted--;
  }

  /** Those that the store has not confirmed since then. */
  uncheckedSince(time: number): HeldJob[] {
    return [...this.jobs.values()].filter(({ checkedAt }) => checkedAt <= time);
  }

  lapseOverdue(now: number): void {
    for (const job of this.jobs.values()) if (job.isOverdue(now)) job.lapse();
  }

  /** What the next exchange carries. Its size is limited, so `hasUnsent` may still hold after `confirm`. */
  statement(held: readonly HeldJob[]): Statement {
    const { lastReports } = this;
    const endings = firstOf(this.endings, (each) => (each.reply?.length ?? 0) + (lastReports.get(each)?.length ?? 0));
    const reported = firstOf(this.reports, ([, progress]) => progress.length);
    const reports = reported.map(([job, progress]) => ({ ...holdOf(job), progress }));
    for (const ending of endings) {
      if (lastReports.has(ending)) reports.push({ ...holdOf(ending), progress: lastReports.get(ending)! });
    }
    return { reports, endings, held: held.slice(0, STEP) };
  }

  /** @param sentAt When the statement left. */
  confirm({ reports, endings, held }: Statement, { lost, cancelled }: Exchanged, sentAt: number): void {
    this.endings.splice(0, endings.length);
    this.shedOldTables();
    for (const { id, holder, progress } of reports) {
      const job = this.jobs.get(id);
      if (job?.holder !== holder) continue;
      const latest = this.reports.get(job);
      this.reports.delete(job);
      // One that has changed since is sent again, after those that have not had their turn.
      if (latest !== undefined && latest !== progress) this.reports.set(job, latest);
    }
    const [lostIds, cancelledIds] = [new Set(lost), new Set(cancelled)];
    for (const job of held) {
      if (lostIds.has(job.id)) {
        this.lose(job);
        continue;
      }
      job.checkedAt = sentAt;
      if (cancelledIds.has(job.id)) job.cancel();
    }
  }

  /** For a connection that is closed for good. The store frees the jobs after their lease. */
  abandon(): void {
    for (const job of this.jobs.values()) job.lapse();
    this.jobs.clear();
    this.reports.clear();
    this.endings.length = 0;
  }

  private lose(job: HeldJob): void {
    this.forget(job);
    job.lapse();
  }

  /** A busy `Map` keeps its discarded tables chained in V8's old space, and they carry every job there. A copy has none. */
  private shedOldTables(): void {
    if (this.addedSinceCopy <= this.jobs.size * 4) return;
    [this.jobs, this.addedSinceCopy] = [new Map(this.jobs), 0];
  }

  private forget(job: HeldJob): void {
    this.reports.delete(job);
    if (this.jobs.get(job.id) === job) this.jobs.delete(job.id);
  }
}

export function holdOf({ id, holder }: JobHold): JobHold {
  return { id, holder };
}

function firstOf<T>(all: Iterable<T>, sizeOf: (item: T) => number): T[] {
  const first: T[] = [];
  let bytes = 0;
  for (const item of all) if (first.push(item) >= STEP || (bytes += sizeOf(item)) >= PREFETCH_BYTES) break;
  return first;
}
