import type { Queue } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import type { Binding } from './binding.js';
import { errorText } from '../../util/error-text.js';
import { feedPlansOf } from './feed-plans.js';
import { OrderedQueue } from '../../features/ordering/ordered-consumer.js';
import { QueueFeeds, type FeedEvents, type QueueIntake } from './consumer.js';
import type { Scheduler } from './slots.js';
import type { Services } from './services.js';
import { mayTakeAhead, TakeAhead } from './take-ahead.js';
import type { WindDown } from './waiting-room.js';

interface Entry {
  /** `undefined` for a pattern and for plain AMQP, which cannot be paused. */
  readonly queue: Queue | undefined;
  readonly intake: QueueIntake;
  readonly onPauseChanged: () => void;
}

/** All that feeds one subscription. Each queue is open unless it is paused. */
export class Intakes {
  /** Where the handler has `orderBy`. */
  readonly ordered: OrderedQueue | undefined;
  private readonly entries: readonly Entry[];
  private starting: object | undefined;
  private followsPauses = false;

  constructor(
    binding: Binding,
    private readonly events: FeedEvents & { wentIdle(): void; giveBack(topic: string): void },
    private readonly scheduler: Scheduler,
    private readonly windDown: WindDown,
    private readonly services: Services,
  ) {
    this.entries = feedPlansOf(binding, services.link).map((plans) => {
      const { queue } = plans[0]!;
      const feeds = new QueueFeeds(plans, events, services);
      if (mayTakeAhead(binding, services)) {
        scheduler.observer = new TakeAhead(queue!, binding.concurrency, scheduler, feeds, services.link);
      }
      const intake = binding.orderBy
        ? new OrderedQueue(binding, queueName(queue!), feeds, windDown, services, () => events.wentIdle())
        : feeds;
      const entry = { queue, intake, onPauseChanged: () => void (this.followsPauses && this.follow(entry, true)) };
      return entry;
    });
    if (binding.orderBy) this.ordered = this.entries[0]!.intake as OrderedQueue;
  }

  get active(): boolean {
    return this.entries.every((entry) => entry.intake.active || this.isPaused(entry) === true);
  }

  async start(inBackground: boolean): Promise<void> {
    const { pauses, store } = this.services;
    const starting = (this.starting = {});
    for (const { queue } of this.entries) if (queue?.group !== undefined) this.noteGroup(queueName(queue));
    // A pause that the store forgot would let the queue run, and another broker's would stop it.
    if (!inBackground && this.services.settings.store && this.entries[0]!.queue) {
      await store.check('The store');
      if (this.starting !== starting) return;
    }
    const known = this.entries.flatMap(({ queue, onPauseChanged }) =>
      queue && store.link ? [pauses.watch(queueName(queue), onPauseChanged)] : [],
    );
    if (!inBackground && known.length > 0) await Promise.all(known);
    if (this.starting !== starting) return;
    this.followsPauses = true;
    await Promise.all(this.entries.map((entry) => this.follow(entry, inBackground)));
  }

  async stop(): Promise<void> {
    this.starting = undefined;
    this.followsPauses = false;
    for (const { queue, onPauseChanged } of this.entries) {
      if (queue) this.services.pauses.unwatch(queueName(queue), onPauseChanged);
    }
    await Promise.all(this.entries.map(({ intake }) => intake.close()));
  }

  private noteGroup(name: string): void {
    const { groups, store, settings } = this.services;
    groups?.set(name, true).catch((error: unknown) => {
      // The link reports an outage, and the next start notes it again.
      if (store.link!.isConnected) settings.log.warn(`The dashboard may not find ${name}. ${errorText(error)}`);
    });
  }

  private isPaused({ queue }: Entry): boolean | undefined {
    return queue ? this.services.pauses.isPaused(queueName(queue)) : false;
  }

  private async follow(entry: Entry, inBackground: boolean): Promise<void> {
    const { queue, intake } = entry;
    const isPaused = this.isPaused(entry);
    if (isPaused === undefined) return;
    if (!isPaused) {
      if (queue) this.scheduler.admit(queue.topic);
      return intake.open(inBackground);
    }
    if (this.ordered) return intake.close();
    this.scheduler.setAside(queue!.topic);
    this.windDown.notify();
    // Such a broker keeps messages only for a consumer that is there.
    if (!this.services.link.capabilities.keepsEarlyTasks) return intake.open(inBackground);
    await intake.close();
    if (this.isPaused(entry)) this.events.giveBack(queue!.topic);
  }
}
