import { withHeaders } from '../../../bus/common/envelope.js';
import { keyFromStore } from '../../../bus/common/job-keys.js';
import { JobDelivery } from '../../../bus/worker/incoming.js';
import type { Run } from '../../../bus/worker/run.js';
import { ConnectionError, JobCancelledError } from '../../../errors.js';
import type { JobSet } from '../../../message/context.js';
import type { Ending, JobHold, JobRecord, TakenJob } from '../../../store/jobs.js';
import type { Packet, Queue } from '../../../transport/connection.js';
import { jobSetOf } from '../start/sets.js';
import { JobHeader, metadataOf, packetOf } from '../stored.js';

export type End = Omit<Ending, keyof JobHold>;

/** What a job tells the worker that holds it. */
export interface Holder {
  readonly topic: string;
  /** For how long after a check a job may go on. */
  readonly safeFor: number;
  started(job: HeldJob): void;
  /** Resolves once the store has it, or has failed to take it. */
  report(job: HeldJob, progress: string): Promise<void>;
  ended(job: HeldJob, end: End): void;
  /** The job has left the pipeline. For one that is cancelled while it waits, that is after `ended`. */
  settled(job: HeldJob): void;
  holdUp(delay: number): void;
}

/** A job in this worker. */
export class HeldJob extends JobDelivery implements JobHold {
  readonly id: string;
  readonly packet: Packet;
  readonly redelivered: boolean;
  isCancelled = false;
  /** Set once no step can make the job wait any more. */
  run: Run | undefined;
  /** Its record in the running state. Watchers get it only when the run starts. */
  notice: JobRecord | undefined;
  /**
   * The end that `ack` reports to the store. Every outcome but `skipped` replaces it, so a skipped job ends as
   * cancelled.
   */
  endOnAck: End = { state: 'cancelled' };
  private hasLapsed = false;
  private hasEnded = false;
  private isSettled = false;
  private keyDelay: number | undefined;

  constructor(
    private readonly taken: TakenJob,
    readonly holder: string,
    /** When the latest exchange that confirmed the hold was sent. */
    public checkedAt: number,
    private readonly worker: Holder,
  ) {
    super();
    this.id = taken.id;
    this.packet = packetOf(taken);
    this.redelivered = taken.isRescued;
  }

  get topic(): string {
    return this.worker.topic;
  }

  get key(): string {
    return keyFromStore(this.taken.key);
  }

  get joined(): JobSet | undefined {
    return this.taken.joined && jobSetOf(this.taken.joined);
  }

  get isSuspect(): boolean {
    return this.packet.headers?.[JobHeader.lane] !== undefined;
  }

  /**
   * The lease is lost, or the job was cancelled before its handler began. It must not start, and a failure does not
   * count.
   */
  get expired(): boolean {
    return this.hasLapsed || (this.isCancelled && !this.run?.hasBegun) || this.isOverdue(performance.now());
  }

  isOverdue(now: number): boolean {
    return now - this.checkedAt > this.worker.safeFor;
  }

  start(run: Run): void {
    const isFirst = !this.run;
    this.run = run;
    if (isFirst) this.worker.started(this);
  }

  report(progress: string): Promise<void> {
    return this.worker.report(this, progress);
  }

  cancel(): void {
    if (this.isCancelled) return;
    this.isCancelled = true;
    if (this.run) this.run.abort(new JobCancelledError(`The job ${this.id} was cancelled.`));
    else this.end({ state: 'cancelled' });
  }

  /** Aborts the run of a job whose lease is lost. Another worker may have the job by now. */
  lapse(): void {
    if (this.hasLapsed) return;
    this.hasLapsed = true;
    this.run?.abort(new ConnectionError("The job's lease was lost, so it will run again."));
  }

  become(lane: Queue['lane'], packet: Packet, delay: number): void {
    if (lane === 'dead') return void (this.endOnAck = { state: 'failed', metadata: metadataOf(packet) });
    const metadata = metadataOf(withHeaders(packet, { [JobHeader.lane]: lane, [JobHeader.unlogged]: undefined }));
    this.endOnAck = { state: 'waiting', metadata, delay: delay || undefined, keyDelay: this.keyDelay };
  }

  holdUp(scope: 'worker' | 'key', delay: number): void {
    if (scope === 'key') this.keyDelay = Math.ceil(delay);
    else this.worker.holdUp(delay);
  }

  ack(): void {
    this.settle(this.endOnAck);
  }

  release(): void {
    // A handler that stalls its worker past the lease must not do so for ever.
    const isLost = this.run?.hasBegun === true && this.expired;
    this.settle({ state: 'waiting', isLost: isLost || this.redelivered });
  }

  private settle(end: End): void {
    if (this.isSettled) return;
    this.isSettled = true;
    this.end(end);
    this.worker.settled(this);
  }

  private end(end: End): void {
    if (!this.hasEnded) this.worker.ended(this, end);
    this.hasEnded = true;
  }
}
