import { queueName } from '../../transports/queue-name.js';
import { LinkedList } from '../../util/linked-list.js';
import type { Delivery, Queue } from '../../transports/transport.js';
import { Header, numberHeader } from '../envelope.js';
import { ConnectionError } from '../errors.js';
import { Feed, type FeedSource, type Tenure } from '../link/feed.js';
import { Signal } from '../link/waiting.js';
import { Backlog } from './backlog.js';
import { isShared, type Binding } from './binding.js';
import { JobContext } from './context.js';
import { FailureHandler } from './failure-handler.js';
import { Job } from './job.js';
import type { Services } from './services.js';

/** Runs one binding: takes deliveries from its feeds, and gives them to the handler as slots come free. */
export class Subscriber {
  private feeds: Feed[] = [];
  private readonly running = new LinkedList<Job>();
  private readonly backlog: Backlog;
  private readonly failures: FailureHandler;
  private readonly shared: boolean;
  private readonly wentIdle = new Signal();
  /** Deliveries that are being moved or cleared, and so take no slot. */
  private inTransit = 0;
  private stopped = true;

  constructor(
    readonly binding: Binding,
    private readonly services: Services,
  ) {
    const { link, timers, settings } = services;
    const lossy = 'pattern' in binding.source && !link.capabilities.broadcastBackpressure;
    this.shared = isShared(binding);
    this.backlog = new Backlog(binding.name, lossy, timers, settings.log);
    this.failures = new FailureHandler(binding, services, (job, delay) => this.hold(job, delay));
  }

  get active(): boolean {
    return !this.stopped && this.feeds.every((feed) => feed.active);
  }

  get busy(): boolean {
    return this.running.size > 0 || this.inTransit > 0;
  }

  async start(): Promise<void> {
    if (!this.stopped) return;
    this.stopped = false;
    const { link, settings } = this.services;
    this.feeds = this.sources().map((source) => new Feed(link, settings.log, source));
    try {
      await Promise.all(this.feeds.map((feed) => feed.start()));
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** No handler starts after this call. Those that run are left to finish. */
  async stop(): Promise<void> {
    if (this.stopped) return;
    this.stopped = true;
    const { feeds } = this;
    // Intake ends first: a broker would hand straight back whatever is released before that.
    await Promise.all(feeds.map((feed) => feed.stop()));
    this.backlog.giveBack();
    void this.idle().then(() => feeds.forEach((feed) => feed.forget()));
  }

  async idle(): Promise<void> {
    while (this.busy) await this.wentIdle.wait();
  }

  abort(reason: Error): void {
    for (const job of this.running.toArray()) job.abort(reason);
  }

  private sources(): FeedSource[] {
    const { name, source, concurrency } = this.binding;
    const deliver: FeedSource['deliver'] = (delivery, tenure) => this.receive(delivery, tenure, undefined);
    const interrupted = (): void => this.abortLostJobs();
    if ('exchange' in source) {
      return [{ name, open: ({ raw }, receiver) => raw!.consume(source, concurrency, receiver), deliver, interrupted }];
    }
    if ('pattern' in source) {
      const open: FeedSource['open'] = (connection, receiver) =>
        connection.listen(source.pattern, receiver, source.withTasks);
      return [{ name, open, deliver }];
    }
    const consumer = (queue: Queue, prefetch: number): FeedSource => ({
      name: `${name} on ${queueName(queue)}`,
      open: (connection, receiver) => connection.consume(queue, prefetch, receiver),
      deliver: (delivery, tenure) => this.receive(delivery, tenure, queue),
      interrupted,
    });
    const suspects = this.services.link.capabilities.redeliveryLimit ? source : [];
    return [
      ...source.map((queue) => consumer(queue, concurrency)),
      ...suspects.map((queue) => consumer({ ...queue, lane: 'suspect' }, 1)),
    ];
  }

  private receive(delivery: Delivery, tenure: Tenure, queue: Queue | undefined): void {
    const decode = this.binding.decoderFor(queue?.topic ?? delivery.topic);
    if (!decode) return delivery.ack();
    const job = new Job(delivery, tenure, queue, this.shared, decode);
    const { link, quarantine } = this.services;
    if (!queue || this.stopped || !link.capabilities.redeliveryLimit) this.accept(job);
    else if (delivery.redelivered) this.transit(quarantine.track(this.failures.lostItsWorker(job, queue)));
    else if (queue.lane !== 'suspect') this.accept(job);
    else if (!quarantine.enter(job)) this.transit(quarantine.track(this.failures.postpone(job, queue)));
    else this.transit(quarantine.cleared(numberHeader(job.packet, Header.losses) ?? 0).then(() => this.accept(job)));
  }

  private transit(work: Promise<void>): void {
    this.inTransit++;
    void work.finally(() => {
      this.inTransit--;
      if (!this.busy) this.wentIdle.notify();
    });
  }

  private accept(job: Job): void {
    if (!this.stopped && this.running.size < this.binding.concurrency) void this.run(job);
    else if (this.stopped && this.feeds.every((feed) => feed.ended)) job.giveBack();
    else this.backlog.push(job);
  }

  private hold(job: Job, delay: number): boolean {
    if (!this.stopped) return this.backlog.hold(job, delay, () => this.accept(job));
    // A broadcast that cannot run again has failed for good; a task goes back to the broker.
    if (job.shared) job.giveBack();
    return job.shared;
  }

  /** Fills one slot for as long as the backlog has work for it. */
  private async run(first: Job): Promise<void> {
    const { handler, answerer } = this.binding;
    for (let job: Job | undefined = first; job; job = this.stopped ? undefined : this.backlog.shift()) {
      if (this.skips(job)) continue;
      this.running.add(job);
      job.payload = undefined;
      try {
        job.payload = job.decode(job.packet.body);
        job.started = true;
        const value = await handler(job.payload, new JobContext(job, answerer));
        if (job.cutShort) job.giveBack();
        else {
          const sending = answerer?.succeeded(job, value);
          if (sending) await sending;
          job.delivery.ack();
        }
      } catch (error) {
        await (job.payload === undefined ? this.failures.giveUp(job, error) : this.failures.threw(job, error));
      }
      job.done();
      this.running.delete(job);
    }
    if (!this.busy) this.wentIdle.notify();
  }

  private skips(job: Job): boolean {
    if (job.abandoned) {
      job.giveBack();
      return true;
    }
    const deadline = this.binding.answerer && !job.started ? numberHeader(job.packet, Header.deadline) : undefined;
    if (deadline === undefined || Date.now() <= deadline) return false;
    this.services.settings.log.warn(`${this.binding.name} skips a request on ${job.delivery.topic}: its time ran out.`);
    job.delivery.ack();
    job.done();
    return true;
  }

  private abortLostJobs(): void {
    for (const job of this.running.toArray()) {
      if (job.abandoned) job.abort(new ConnectionError('The subscription was lost, so the task will run again.'));
    }
  }
}
