import type { BlockedDelay, DelayCare } from '../../transport/blocked-delays.js';
import type { Queue } from '../../transport/connection.js';
import type { ConnectionSettings } from '../built-in-settings.js';
import { DelayHeads, GRACE, type DelayQueue } from './delay-heads.js';
import { exchangeBelow, levelName } from './delays.js';
import { DUE_EXCHANGE, nameOf } from './names.js';
import type { Sockets } from './sockets.js';
import type { Topology } from './topology.js';

/** A queue that was sound is not looked at again sooner. */
const LOOK_INTERVAL = 30_000;

/** Finds the delay queues that pass nothing on, and mends them. */
export class BlockedDelays implements DelayCare {
  private readonly heads: DelayHeads;
  private readonly soundUntil = new Map<string, number>();
  /** The queues whose count has not fallen, and since when. */
  private readonly unmoved = new Map<string, { readonly count: number; readonly since: number }>();
  private nextRoundAt = 0;

  constructor(
    private readonly sockets: Sockets,
    private readonly topology: Topology,
    private readonly settings: ConnectionSettings,
  ) {
    this.heads = new DelayHeads(sockets, topology);
  }

  find(destinations: readonly Queue[]): Promise<BlockedDelay[]> {
    return this.forFilled(destinations, async (queue, count) => {
      if (Date.now() < (this.soundUntil.get(queue.name) ?? 0)) return 0;
      const { leavesAt } = await this.heads.look(queue, 0);
      if (leavesAt === undefined) return 0;
      if (Date.now() > leavesAt + GRACE) return count;
      this.soundUntil.set(queue.name, Math.max(leavesAt + GRACE, Date.now() + LOOK_INTERVAL));
      return 0;
    });
  }

  mend(destinations: readonly Queue[]): Promise<BlockedDelay[]> {
    return this.forFilled(destinations, async (queue, count) => (await this.heads.look(queue, count)).passed);
  }

  /** Once a lease, it counts the delay queues that this connection has used. So an app with no delays pays nothing. */
  startRound(): void {
    if (performance.now() < this.nextRoundAt) return;
    this.nextRoundAt = Infinity;
    void this.watch().then(() => (this.nextRoundAt = performance.now() + this.settings.lease));
  }

  private async watch(): Promise<void> {
    const { delayLevels, dueQueues } = this.topology;
    for (const queue of [...delayLevels.inUse.map(level), ...dueQueues.inUse.map(dueQueue)]) {
      // What fails now is tried in a later round, and doctor reports it.
      await Promise.allSettled([this.mendIfUnmoved(queue)]);
    }
  }

  /** Looks into a queue only once its count has not fallen for longer than it holds a message. */
  private async mendIfUnmoved(queue: DelayQueue): Promise<void> {
    const { name, span } = queue;
    const [count, before] = [(await this.count(queue)) ?? 0, this.unmoved.get(name)];
    const since = before && count >= before.count ? before.since : performance.now();
    this.unmoved.delete(name);
    if (count === 0) return;
    if (performance.now() - since <= span + GRACE) return void this.unmoved.set(name, { count, since });
    const { passed } = await this.heads.look(queue, count);
    if (passed === 0) return;
    this.settings.log.warn(
      `The delay queue ${name} was blocked, so this app has passed on ${passed} overdue. ` +
        'If that happens again, set any policy on the queue and clear it, which gives it its TTL.',
    );
  }

  /** Resolves to the queues for which `work` gives a count. */
  private forFilled(
    destinations: readonly Queue[],
    work: (queue: DelayQueue, count: number) => Promise<number>,
  ): Promise<BlockedDelay[]> {
    return this.sockets.attempt(async () => {
      const found: BlockedDelay[] = [];
      const visit = async (queue: DelayQueue): Promise<boolean> => {
        const held = await this.count(queue);
        const count = held ? await work(queue, held) : 0;
        if (count > 0) found.push({ name: queue.name, count });
        return held !== undefined;
      };
      // The levels are declared from the lowest up.
      for (let index = 0; await visit(level(index)); index++);
      const { dueQueues } = this.topology;
      const named = await Promise.all(destinations.map((queue) => dueQueues.find(nameOf(queue))));
      for (const entry of new Map([...dueQueues.inUse, ...named])) await visit(dueQueue(entry));
      return found;
    });
  }

  private async count({ name }: DelayQueue): Promise<number | undefined> {
    return (await this.topology.absences.check(name))?.messageCount;
  }
}

function level(index: number): DelayQueue {
  return { name: levelName(index), span: 2 ** index, next: { exchange: exchangeBelow(index) } };
}

function dueQueue([destination, name]: readonly [string, string]): DelayQueue {
  return { name, span: 0, next: { exchange: DUE_EXCHANGE, key: destination } };
}
