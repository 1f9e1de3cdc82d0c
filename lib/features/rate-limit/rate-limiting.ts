import type { Bus } from '../../bus/bus.js';
import type { Feature } from '../../bus/feature.js';
import type { ProtobunnyQueueStats } from '../../bus/queues/protobunny-queue.js';
import { queuesOf, requireQueue, type Binding } from '../../bus/worker/binding.js';
import type { Attachment } from '../../bus/worker/hooks.js';
import { nameOf } from '../../bus/worker/routes.js';
import type { Workload } from '../../bus/worker/workload.js';
import type { Queue } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import { checkTicket } from './check-ticket.js';
import { checkRateLimit, type RateLimitOptions } from './options.js';
import { RateBacklog, type Place } from './rate-backlog.js';
import { isFast, MAX_JOB_WAIT, RateLimiter } from './rate-limiter.js';
import { waitForStart } from './wait-for-start.js';

/** The `rateLimit` option. */
export class RateLimiting implements Feature<RateLimitOptions> {
  readonly handlerRules = { rateLimit: checkRateLimit };
  /** One for each queue, so that its handlers share their writes. */
  private readonly backlogs = new Map<string, RateBacklog>();

  constructor(private readonly bus: Bus) {}

  bind(binding: Binding<RateLimitOptions>): Partial<Binding> | undefined {
    const { rateLimit } = binding.options;
    if (!rateLimit) return undefined;
    requireQueue(binding, 'rateLimit');
    this.bus.store.require('rateLimit');
    if (rateLimit.key) return { hasFixedPrefetch: true };
    const startsSoon = Math.floor((MAX_JOB_WAIT.worker * rateLimit.max) / rateLimit.per);
    return { ...(!isFast(rateLimit) && { hasFixedPrefetch: true }), maxUnstarted: Math.max(startsSoon, 1) };
  }

  attach(binding: Binding<RateLimitOptions>, workload: Workload): Attachment | undefined {
    const { bus, backlogOf } = this;
    if (!bus.store.link || queuesOf(binding).length === 0) return undefined;
    const { rateLimit } = binding.options;
    // The same in every replica that has this handler, whatever its method is called.
    const name = [bus.settings.prefix, nameOf(binding.target), binding.kind, binding.options.group].join(':');
    const limiter = rateLimit && new RateLimiter(name, rateLimit, bus.store, bus.timers);
    return {
      // An ordered message waits in its worker, which gives it back in a deploy.
      onStart: checkTicket(workload, backlogOf, binding.keepsOrder ? undefined : limiter),
      onDecoded: limiter && waitForStart(binding, limiter, workload, backlogOf, bus),
    };
  }

  /** To the broker, a task that waits for a rate limit is delayed or running. */
  async amendStats(queue: Queue, stats: ProtobunnyQueueStats): Promise<Partial<ProtobunnyQueueStats> | undefined> {
    if (stats.waiting === undefined || !this.bus.store.link?.isConnected) return undefined;
    const limited = await this.backlogOf(queue)
      .counts()
      .catch(() => undefined);
    if (!limited) return undefined;
    const rest = (place: Place): number | undefined => stats[place] && Math.max(stats[place] - limited[place], 0);
    return { waiting: stats.waiting + limited.waiting, delayed: rest('delayed'), running: rest('running') };
  }

  async countWaiting(queue: Queue): Promise<number> {
    return this.bus.store.link ? (await this.backlogOf(queue).counts()).waiting : 0;
  }

  async purgeWaiting(queue: Queue): Promise<number> {
    return this.bus.store.link ? this.backlogOf(queue).purge() : 0;
  }

  async queueDeleted(queue: Queue): Promise<void> {
    if (this.bus.store.link) await this.backlogOf(queue).purge({ isDeleted: true });
  }

  private readonly backlogOf = (queue: Queue): RateBacklog => {
    const name = queueName({ ...queue, lane: undefined });
    if (!this.backlogs.has(name)) this.backlogs.set(name, new RateBacklog(this.bus.store, name));
    return this.backlogs.get(name)!;
  };
}
