import type { ChannelPool } from './channel-pool.js';

/** Keeps a round cheap with any number of queues. */
const CHECKS_PER_ROUND = 20;
/** Far longer than a message takes from its queue to a consumer that has room. */
const MIN_INTERVAL = 2_000;

export interface WatchedConsumer {
  readonly queue: string;
  /** How many messages it has had, or `undefined` while it may have no room for another. */
  progress(): number | undefined;
  stalled(): void;
}

/** Notices a consumer that the broker has forgotten without a word, as can happen when a node goes down. */
export class StallDetector {
  /** In the order of their next check. */
  readonly consumers = new Set<WatchedConsumer>();
  /** Those that had room and a queue with messages in the last round, and their progress then. */
  private suspects = new Map<WatchedConsumer, number>();
  private nextRoundAt = 0;

  constructor(private readonly pool: ChannelPool) {}

  startRound(): void {
    if (performance.now() < this.nextRoundAt) return;
    this.nextRoundAt = Infinity;
    // A queue that cannot be counted now is counted in a later round.
    void Promise.allSettled([this.check()]).then(() => (this.nextRoundAt = performance.now() + MIN_INTERVAL));
  }

  private async check(): Promise<void> {
    const { consumers, suspects } = this;
    this.suspects = new Map();
    for (const consumer of new Set([...suspects.keys(), ...[...consumers].slice(0, CHECKS_PER_ROUND)])) {
      if (consumers.delete(consumer)) consumers.add(consumer);
      const progress = consumer.progress();
      if (progress === undefined) continue;
      const found = await this.pool.findQueue(consumer.queue);
      if (found?.messageCount === 0 || consumer.progress() !== progress || !consumers.has(consumer)) continue;
      if (suspects.get(consumer) === progress) consumer.stalled();
      else this.suspects.set(consumer, progress);
    }
  }
}
