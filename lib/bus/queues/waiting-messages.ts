import { BrokerError } from '../../errors.js';
import type { Inspection, Queue, QueueMark } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import type { Link } from '../link/link.js';
import type { QueueHooks } from './hooks.js';
import { readMark, writeMark } from './marks.js';
import { Progress } from './progress.js';
import type { MessageSurvey, PurgeOptions } from './protobunny-queue.js';

/** Counts and purges what waits in a broker's queue: in the queue itself, among its suspects, and behind a feature. */
export class WaitingMessages {
  private readonly name: string;
  private readonly subject: string;
  private readonly lanes: Queue[];

  constructor(
    private readonly queue: Queue,
    private readonly link: Link,
    private readonly features: readonly QueueHooks[],
  ) {
    this.name = queueName(queue);
    this.subject = `the messages of ${this.name}`;
    this.lanes = [queue, { ...queue, lane: 'suspect' }];
  }

  async count(): Promise<number> {
    this.link.require('inspection', 'count messages');
    const stats = await this.link.call(this.name, 0, ({ inspection }) =>
      Promise.all(this.lanes.map((lane) => inspection!.stats(lane))),
    );
    return sumOf(stats.map(({ waiting }) => waiting)) + (await this.countBehindFeatures());
  }

  async survey(): Promise<MessageSurvey> {
    this.link.require('inspection', 'count messages');
    // A feature can purge only all of its messages at once, so a queue with any of those gets no mark.
    const marks = (await this.countBehindFeatures()) > 0 ? undefined : await this.mark();
    if (!marks) return { count: await this.count(), mark: undefined };
    return { count: sumOf(marks.map(({ count }) => count)), mark: writeMark(this.subject, marks) };
  }

  async purge(options: PurgeOptions): Promise<number> {
    this.link.require('inspection', 'purge a queue');
    const { mark, signal, onProgress } = options;
    const progress = new Progress(options);
    return progress.run(async () => {
      if (mark !== undefined) return this.purgeMarked(readMark(this.subject, mark), progress);
      // Only a purge up to a mark goes in steps.
      const marks = signal || onProgress ? await this.mark() : undefined;
      if (marks) await this.purgeMarked(marks, progress);
      else for (const lane of this.lanes) progress.count += await this.purgeLane(lane, progress);
      for (const feature of this.features) progress.count += (await feature.purgeWaiting?.(this.queue)) ?? 0;
      progress.read = progress.count;
      progress.report();
      return progress.count;
    });
  }

  /** It starts over on a new connection, unless it was stopped meanwhile. */
  private purgeLane(lane: Queue, progress: Progress): Promise<number> {
    return this.inspect(async (inspection) => {
      progress.throwIfStopped();
      return inspection.purge(lane);
    });
  }

  private async mark(): Promise<QueueMark[] | undefined> {
    const marks = await this.inspect((inspection) =>
      Promise.all(this.lanes.map(async (lane) => inspection.purgeUpTo && inspection.mark?.(lane))),
    );
    return marks.every((mark) => mark !== undefined) ? marks : undefined;
  }

  private purgeMarked(marks: QueueMark[], progress: Progress): Promise<number> {
    progress.total = sumOf(marks.map(({ count }) => count));
    return this.inspect(async (inspection) => {
      try {
        for (const [index, { count, upTo }] of marks.entries()) {
          if (count === 0) continue;
          for await (const removed of inspection.purgeUpTo!(this.lanes[index]!, upTo)) {
            progress.read = progress.count += removed;
            progress.report();
            progress.throwIfStopped();
          }
        }
      } catch (cause) {
        const problem = `the purge ended after ${progress.count} messages: ${withoutFullStop(errorText(cause))}`;
        throw new BrokerError(`${this.name}: ${problem}.`, { cause });
      }
      return progress.count;
    });
  }

  private async countBehindFeatures(): Promise<number> {
    return sumOf(
      await Promise.all(this.features.map(async (feature) => (await feature.countWaiting?.(this.queue)) ?? 0)),
    );
  }

  /** Going through a queue's messages may take longer than `publishTimeout`. */
  private inspect<Result>(operation: (inspection: Inspection) => Promise<Result>): Promise<Result> {
    return this.link.callUntimed(this.name, ({ inspection }) => operation(inspection!));
  }
}

function sumOf(counts: number[]): number {
  return counts.reduce((sum, count) => sum + count, 0);
}
