import { errorText } from '../../util/error-text.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import type { Timers } from '../../util/timers.js';
import type { Underway } from '../../util/underway.js';
import type { Link } from '../link/link.js';
import type { QueueNotes } from '../queues/queue-notes.js';
import { Backlog } from './backlog.js';
import { isShared, queuesOf, type Binding } from './binding.js';
import { BrokerConsumer, type Consumer, type Deliver } from './consumer.js';
import type { HandlerHooks } from './hooks.js';
import { Incoming } from './incoming.js';
import type { Outcome } from './outcome.js';
import { pipelineFor } from './pipeline.js';
import { Settler } from './settler.js';
import { Slots } from './slots.js';
import { mayTakeAhead, TakeAhead } from './take-ahead.js';
import type { TimeSlice } from './time-slice.js';
import { Workload } from './workload.js';

/** What the subscribers of one bus share. */
interface SubscriberHost {
  readonly link: Link;
  readonly timers: Timers;
  readonly slice: TimeSlice;
  readonly settlements: Underway;
  readonly queueNotes: QueueNotes | undefined;
}

/** Starts and stops one handler: its consumers bring deliveries, the pipeline decides on each, and the settler acts. */
export class Subscriber {
  readonly workload: Workload;
  private readonly consumers: readonly Consumer[];
  private stopping = Promise.resolve();

  constructor(
    readonly binding: Binding,
    features: readonly HandlerHooks[],
    private readonly host: SubscriberHost,
  ) {
    const { link, timers, slice } = host;
    const warn = throttledWarning(link.settings.log);
    const onFault = (error: unknown): void => warn(() => `${binding.name} has to wait. ${errorText(error)}`);
    const workload = (this.workload = new Workload(timers, onFault));
    const lossy = 'pattern' in binding.source && !link.capabilities.broadcastBackpressure;
    const slots = new Slots(binding, new Backlog(binding.name, lossy, link.settings.log), workload, slice);
    const attachments = features.flatMap((feature) => feature.attach?.(binding, workload) ?? []);
    const pipeline = pipelineFor(binding, attachments, slots, workload, link);

    const process = (incoming: Incoming): void => workload.process(incoming, pipeline, settle);
    const settler = new Settler(binding, workload, host, process);
    const settle = (incoming: Incoming, outcome: Outcome): void => settler.settle(incoming, outcome);
    const shared = isShared(binding);
    const deliver: Deliver = (delivery, session, queue) => {
      const decode = binding.decoderFor(queue?.topic ?? delivery.topic);
      if (decode) process(new Incoming(delivery, session, queue, shared, decode, binding.answerer));
      // A pattern has let through a topic that is not meant for this handler.
      else delivery.ack();
    };

    const queues = queuesOf(binding);
    this.consumers = (queues.length > 0 ? queues : [undefined]).map((queue) => {
      const reader =
        attachments.find(({ reader }) => reader)?.reader!(deliver) ??
        new BrokerConsumer(binding, queue, link, workload, deliver);
      if (mayTakeAhead(binding)) slots.observer = new TakeAhead(binding, slots, reader);
      return attachments.reduce(
        (inner: Consumer, each) => each.wrapConsumer?.(inner, reader, deliver) ?? inner,
        reader,
      );
    });
  }

  get active(): boolean {
    return !this.workload.isStopped && this.consumers.every(({ active }) => active);
  }

  async start(inBackground = false): Promise<void> {
    if (!this.workload.isStopped) return;
    this.workload.open();
    if (isShared(this.binding)) this.host.link.loop.start();
    if (!this.binding.isJob) this.host.queueNotes?.note(queuesOf(this.binding));
    try {
      await Promise.all(this.consumers.map((consumer) => consumer.open(inBackground)));
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  /** No handler starts after this call. Those that run are left to finish. A second call waits for the first. */
  stop(): Promise<void> {
    if (this.workload.isStopped) return this.stopping;
    this.workload.hold();
    // Deliveries end first: a broker would hand straight back whatever is given back before that.
    return (this.stopping = Promise.all(this.consumers.map((consumer) => consumer.close())).then(() => {
      if (this.workload.isStopped) this.giveBackWaiting();
    }));
  }

  /** From now on, nothing that the running handlers do counts for their tasks. */
  abandonRuns(reason: Error): void {
    for (const { run } of this.workload.all) run?.abandon(reason);
  }

  /** Gives their tasks back without waiting for the handlers. Call it once `stop` has resolved. */
  async giveBackAbandoned(): Promise<void> {
    if (!isShared(this.binding)) return;
    for (const { run } of this.workload.all) run?.evict();
    await this.workload.idle();
  }

  private giveBackWaiting(): void {
    const { delayedCount } = this.workload;
    this.workload.close();
    if (isShared(this.binding) || delayedCount === 0) return;
    this.host.link.settings.log.warn(
      `${this.binding.name} stops, and drops the broadcasts that waited for a retry (${delayedCount}). A group would keep them.`,
    );
  }
}
