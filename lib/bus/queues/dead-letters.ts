import { BrokerError } from '../../errors.js';
import type { Connection, Packet, StoredBatch } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import { Header, numberHeader, userHeaders } from '../common/envelope.js';
import type { Link } from '../link/link.js';
import { deadLetterReader, type DeadLetter } from './dead-letter-reader.js';
import { matcherOf, picksSome, type LetterFilter, type LetterMatch } from './letter-filter.js';
import type { LaneRequest, LetterLane } from './letter-lane.js';
import { readMark, writeMark } from './marks.js';
import { Progress } from './progress.js';
import type { DeadLetterSurvey, QueueProgressOptions } from './protobunny-queue.js';
import type { QueueSource } from './queue-source.js';

export interface LetterSelection extends LetterFilter {
  /** From a survey. Letters that have arrived since are left out. */
  readonly mark?: string | undefined;
}

export type LetterVisit<T> = (letter: DeadLetter<T>, matches: LetterMatch[]) => void | Promise<void>;

/**
 * Where a survey ended. A lane with marks gives `upTo`. Any other keeps its letters in order, so there the surveyed
 * ones are among the `count` oldest, and none has failed after `failedBy`.
 */
interface Bound {
  readonly count: number;
  readonly upTo?: string;
  readonly failedBy?: number;
}

type LaneOn = (connection: Connection, request: LaneRequest) => LetterLane;

/** Goes through a queue's dead letters, with one batch in memory. */
export class DeadLetters<T> {
  private readonly name: string;
  private readonly subject: string;

  constructor(
    private readonly source: QueueSource<T>,
    private readonly link: Link,
    private readonly laneOn: LaneOn,
  ) {
    this.name = queueName(source.queue);
    this.subject = `the dead letters of ${this.name}`;
  }

  /** Shows `visit` each letter of the selection, oldest first. `onRead` also sees those that it leaves out. */
  async survey(
    selection: LetterSelection,
    options: QueueProgressOptions,
    visit?: LetterVisit<T>,
    onRead?: (packet: Packet) => void,
  ): Promise<DeadLetterSurvey> {
    const [given, progress] = [this.boundOf(selection), new Progress(options)];
    const [read, match] = [deadLetterReader(this.source), matcherOf(this.source, selection)];
    const needsLetters = visit !== undefined || picksSome(selection);
    const work = async (connection: Connection): Promise<DeadLetterSurvey> => {
      const lane = this.laneOn(connection, { what: 'list dead letters', ids: selection.ids });
      const bound = given ?? (await lane.mark(options.signal));
      if (bound && !given && !needsLetters) return { count: bound.count, mark: writeMark(this.subject, bound) };
      let failedBy = 0;
      try {
        for await (const [, packets] of batchesOf(lane, bound, false, progress)) {
          for (const packet of packets) {
            failedBy = Math.max(failedBy, failedAt(packet));
            onRead?.(packet);
            const letter = read(packet);
            const matches = match(letter);
            if (!matches) continue;
            progress.count++;
            await visit?.(letter, matches);
          }
        }
      } catch (error) {
        // Before the first letter, the link may start over on a new connection.
        if (progress.read === 0) throw error;
        throw this.failure(`could not read past ${progress.read} dead letters`, error, 'Try again.');
      }
      return { count: progress.count, mark: writeMark(this.subject, bound ?? { count: progress.read, failedBy }) };
    };
    return progress.run(() => this.link.callUntimed(this.name, work));
  }

  /** Resolves to how many this call has taken. It does not start over after a lost connection, as that would spoil its count. */
  async take(action: 'replay' | 'purge', selection: LetterSelection, options: QueueProgressOptions): Promise<number> {
    const [bound, progress] = [this.boundOf(selection), new Progress(options)];
    const { ids } = selection;
    if (ids?.length === 0) return 0;
    const [read, match] = [deadLetterReader(this.source), matcherOf(this.source, selection)];
    // Without a survey to agree with, it need not read on once it has found each id.
    const missing = ids && !bound ? new Set<string | undefined>(ids) : undefined;
    const isPicked = (packet: Packet): boolean => {
      if (missing?.size === 0 || (picksSome(selection) && !match(read(packet)))) return false;
      missing?.delete(packet.messageId);
      return true;
    };
    const work = async (connection: Connection): Promise<number> => {
      const lane = this.laneOn(connection, { what: `${action} dead letters`, ids });
      try {
        for await (const [batch, packets] of batchesOf(lane, bound, true, progress)) {
          const picked = packets.filter(isPicked);
          if (picked.length === 0) continue;
          if (action === 'replay') this.link.refuseRisks(connection, 'writer');
          progress.count += await (action === 'replay' ? batch.replay(picked, userHeaders) : batch.remove(picked));
          if (missing?.size !== 0) continue;
          progress.report();
          break;
        }
      } catch (error) {
        const problem = `the ${action} failed after ${progress.count} of its dead letters`;
        const fix = 'The batch under way may have taken effect. The rest are still there; try again.';
        throw this.failure(problem, error, fix);
      }
      return progress.count;
    };
    return progress.run(() => this.link.callUntimed(this.name, work));
  }

  private boundOf({ mark }: LetterSelection): Bound | undefined {
    return mark === undefined ? undefined : readMark(this.subject, mark);
  }

  private failure(problem: string, cause: unknown, fix: string): BrokerError {
    return new BrokerError(`${this.name}: ${problem}: ${withoutFullStop(errorText(cause))}. ${fix}`, { cause });
  }
}

/** Each batch with those of its packets that lie within the bound. It reports and stops only between batches. */
async function* batchesOf(
  lane: LetterLane,
  bound: Bound | undefined,
  isTaking: boolean,
  progress: Progress,
): AsyncIterable<[StoredBatch, Packet[]]> {
  const startedAt = Date.now();
  const most = bound?.failedBy === undefined ? Infinity : bound.count;
  let failedBy = bound?.failedBy ?? Infinity;
  // A letter that another caller replays while this one waits may fail again. It is left out, as it came after this
  // call.
  const onWait = (): void => void (isTaking && !bound && (failedBy = startedAt));
  progress.total = bound?.count;
  if (most === 0) return;
  for await (const batch of lane.batches({ upTo: bound?.upTo, isTaking, signal: progress.signal, onWait })) {
    progress.throwIfStopped();
    const { packets, left } = batch;
    if (progress.isWatched) progress.total ??= left === undefined ? await lane.count() : packets.length + left;
    const within = packets.slice(0, most - progress.read);
    progress.read += within.length;
    yield [batch, within.filter((packet) => failedAt(packet) <= failedBy)];
    progress.report();
    if (progress.read >= most) return;
    progress.throwIfStopped();
  }
}

function failedAt(packet: Packet): number {
  return numberHeader(packet, Header.failedAt) ?? 0;
}
