import type { Delivery, Queue } from '../../transport/connection.js';
import { LinkedList } from '../../util/linked-list.js';
import { ConnectionError } from '../../errors.js';
import type { FeedSession } from '../link/feed.js';
import { Signal } from '../../util/waiting.js';
import { Backlog } from './backlog.js';
import { isShared, type Binding } from './binding.js';
import { HeldJobs } from './held-jobs.js';
import { Intakes } from './intakes.js';
import { Job } from './incoming.js';
import { GIVE_BACK, type Outcome, type Process } from './outcome.js';
import { pipelineFor } from './pipeline.js';
import { Scheduler } from './slots.js';
import type { Services } from './services.js';
import { Settler } from './settler.js';
import { BatchCaller } from '../../features/batch/batch-caller.js';
import { WindDown } from './waiting-room.js';

/** Starts and stops one binding: its feeds bring deliveries, the pipeline decides on each, and the settler acts. */
export class Subscription {
  /** The jobs that have no outcome yet. */
  readonly jobs = new LinkedList<Job>();
  private readonly intakes: Intakes;
  private readonly batches: BatchCaller | undefined;
  private readonly windDown = new WindDown();
  private readonly scheduler: Scheduler;
  private readonly held: HeldJobs;
  private readonly pipeline: Process;
  private readonly settler: Settler;
  private readonly shared: boolean;
  private readonly wentIdle = new Signal();
  private stopped = true;
  private stopping = Promise.resolve();

  constructor(
    readonly binding: Binding,
    private readonly services: Services,
  ) {
    const { link, timers, slice, settings } = services;
    const lossy = 'pattern' in binding.source && !link.capabilities.broadcastBackpressure;
    this.shared = isShared(binding);
    this.scheduler = new Scheduler(binding.concurrency, new Backlog(binding.name, lossy, settings.log), slice);
    this.held = new HeldJobs(timers);
    const { scheduler, held, windDown } = this;
    const events = {
      deliver: this.receive.bind(this),
      interrupted: () => this.abortLostJobs(),
      idle: () => this.idle(),
      giveBack: (topic: string) => {
        scheduler.giveBackAside(topic);
        for (const job of held.drain(topic)) this.settler.settle(job, GIVE_BACK);
      },
      wentIdle: () => this.notifyIfIdle(),
    };
    const { ordered } = (this.intakes = new Intakes(binding, events, scheduler, windDown, services));
    const batches = (this.batches = binding.batch && new BatchCaller(binding, binding.batch, windDown, services));
    this.pipeline = pipelineFor(binding, { scheduler, held, windDown, ordered, batches }, services);
    this.settler = new Settler(binding, this.held, services, {
      runAgain: this.process,
      wentIdle: () => this.notifyIfIdle(),
    });
  }

  get active(): boolean {
    return !this.stopped && this.intakes.active;
  }

  get busy(): boolean {
    return this.jobs.size > 0 || this.settler.underway > 0 || this.intakes.ordered?.isLeaving === true;
  }

  /** Like `busy`, but not for jobs that only wait: for a batch to fill, for their key, or for a pause to end. */
  get working(): boolean {
    const { ordered } = this.intakes;
    const waiting = (this.batches?.waiting ?? 0) + (ordered?.waiting ?? 0) + this.scheduler.asideCount;
    return (
      this.jobs.size > waiting ||
      this.settler.underway > 0 ||
      (ordered !== undefined && (ordered.isTakingOver || ordered.isLeaving))
    );
  }

  async start(inBackground = false): Promise<void> {
    if (!this.stopped) return;
    this.stopped = this.held.closed = this.windDown.isStopped = false;
    this.scheduler.open();
    if (this.shared) this.services.link.loop.start();
    try {
      await this.intakes.start(inBackground);
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** No handler starts after this call. Those that run are left to finish. A second call waits for the first. */
  stop(): Promise<void> {
    if (this.stopped) return this.stopping;
    this.stopped = this.held.closed = this.windDown.isStopped = true;
    this.scheduler.pause();
    // Intake ends first: a broker would hand straight back whatever is given back before that.
    return (this.stopping = this.intakes.stop().then(() => {
      if (this.stopped) this.giveBackWaiting();
    }));
  }

  async idle(): Promise<void> {
    while (this.busy) await this.wentIdle.wait();
  }

  /** From now on, nothing that the running handlers do counts for their tasks. */
  abortRuns(reason: Error): void {
    for (const job of this.jobs.toArray()) {
      job.overdue = true;
      job.abort(reason);
    }
  }

  /** Frees the slots, and gives tasks back without waiting for their handlers. Call it once `stop` has resolved. */
  async giveBackAborted(): Promise<void> {
    for (const job of this.jobs.toArray()) if (job.shared && job.overdue) job.evict?.();
    if (this.shared) this.batches?.freeOverdueSlots();
    await this.intakes.ordered?.handedOver();
  }

  private receive(delivery: Delivery, session: FeedSession, queue: Queue | undefined): void {
    const decode = this.binding.decoderFor(queue?.topic ?? delivery.topic);
    if (!decode) return this.settler.ignore(delivery);
    this.process(new Job(delivery, session, queue, this.shared, decode, this.binding.answerer));
  }

  private readonly process = (job: Job): void => {
    this.jobs.add(job);
    this.pipeline(job, (outcome) => this.finish(job, outcome));
  };

  private finish(job: Job, outcome: Outcome): void {
    this.jobs.delete(job);
    this.settler.settle(job, outcome);
    this.notifyIfIdle();
  }

  private giveBackWaiting(): void {
    this.windDown.notify();
    this.scheduler.close();
    const held = this.held.drain();
    for (const job of held) this.settler.settle(job, GIVE_BACK);
    if (this.shared || held.length === 0) return;
    this.services.settings.log.warn(
      `${this.binding.name} stops, and drops the broadcasts that waited for a retry (${held.length}). A group would keep them.`,
    );
  }

  private abortLostJobs(): void {
    if (!this.shared) return;
    for (const job of this.jobs.toArray()) {
      if (job.lost) job.abort(new ConnectionError('The subscription was lost, so the task will run again.'));
    }
  }

  private notifyIfIdle(): void {
    if (!this.busy) this.wentIdle.notify();
  }
}
