import { BrokerError } from '../../errors.js';
import type { Rendering } from '../../message/index.js';
import type { Connection, Queue, StoredPacket } from '../../transport/connection.js';
import { countDeadLetters, deadLaneOf, type DeadLane } from '../../transport/dead-lane.js';
import { queueName } from '../../transport/queue-name.js';
import { hideFields } from '../../util/credentials.js';
import type { Link } from '../link/link.js';
import { deadLetterReader, type DeadLetter } from './dead-letter-reader.js';
import { DeadLetters } from './dead-letters.js';
import type { PauseSwitches, QueueHooks } from './hooks.js';
import { brokerLane, type LaneRequest, type LetterLane } from './letter-lane.js';
import type { DeadLetterFilter, DeadLetterPage, DeadLetterSelection, DeadLetterSurvey } from './protobunny-queue.js';
import type { MessageSurvey, ProtobunnyQueue, ProtobunnyQueueStats } from './protobunny-queue.js';
import type { PurgeOptions, QueueProgressOptions } from './protobunny-queue.js';
import {
  checkFilter,
  checkPage,
  checkPageBytes,
  checkProgressOptions,
  checkPurgeOptions,
  selectionOf,
} from './queue-rules.js';
import type { QueueSource } from './queue-source.js';
import { statsOf } from './queue-stats.js';
import { WaitingMessages } from './waiting-messages.js';

type Which = readonly string[] | DeadLetterSelection;

/** A `ProtobunnyQueue`, with what the CLI and the dashboard need beyond that. */
export class QueueHandle<T> implements ProtobunnyQueue<T> {
  readonly name: string;
  readonly queue: Queue;
  readonly letters: DeadLetters<T>;
  private readonly waiting: WaitingMessages;
  private readonly suspects: Queue;
  private readonly dead: Queue;

  constructor(
    protected readonly source: QueueSource<T>,
    /** To the server that the queue is on. */
    private readonly link: Link,
    protected readonly features: readonly QueueHooks[],
    private readonly pauses: PauseSwitches,
  ) {
    const { queue } = source;
    this.name = queueName(queue);
    this.queue = queue;
    this.suspects = { ...queue, lane: 'suspect' };
    this.dead = { ...queue, lane: 'dead' };
    this.letters = new DeadLetters(source, link, (connection, request) => this.lettersOn(connection, request));
    this.waiting = new WaitingMessages(queue, link, features);
    hideFields(this, 'name');
  }

  getStats(): Promise<ProtobunnyQueueStats> {
    return statsOf(this.queue, this.link, this.features);
  }

  getMessageCount(): Promise<number> {
    return this.waiting.count();
  }

  async getConsumerCount(): Promise<number> {
    this.link.require('inspection', 'count consumers');
    return this.link.call(this.name, 0, async ({ inspection }) => (await inspection!.stats(this.queue)).consumers);
  }

  surveyMessages(): Promise<MessageSurvey> {
    return this.waiting.survey();
  }

  async purge(options: PurgeOptions = {}): Promise<number> {
    return this.waiting.purge(checkPurgeOptions(options, 'The purge options'));
  }

  pause(): Promise<void> {
    return this.pauses.set(this.name, true);
  }

  resume(): Promise<void> {
    return this.pauses.set(this.name, false);
  }

  isPaused(): Promise<boolean> {
    return this.pauses.read(this.name);
  }

  async getDeadLetterCount(): Promise<number> {
    const { publishTimeout } = this.link.settings;
    const ask = async (connection: Connection): Promise<number | undefined> =>
      countDeadLetters(this.deadLaneOn(connection, 'count dead letters'), this.queue);
    for (const deadline = performance.now() + publishTimeout; performance.now() < deadline;) {
      const count = await this.link.call(this.name, 0, ask);
      if (count !== undefined) return count;
    }
    const problem = `its dead letters cannot be counted while they are read, and that has gone on for ${publishTimeout} ms`;
    throw new BrokerError(`${this.name}: ${problem}. Try again when the reader has finished.`);
  }

  async getDeadLetters(page: DeadLetterPage = {}): Promise<DeadLetter<T>[]> {
    const { offset = 0, limit = 100 } = checkPage(page, 'The page');
    return this.link.callUntimed(this.name, async (connection) => {
      const letters: DeadLetter<T>[] = [];
      const read = deadLetterReader(this.source);
      let bytes = 0;
      for await (const { packet } of this.browse(connection, offset)) {
        bytes += packet.body.length;
        checkPageBytes(`${this.name}: a page of ${limit} dead letters`, bytes, letters.length);
        if (letters.push(read(packet)) >= limit) break;
      }
      return letters;
    });
  }

  /** Shows `visit` a page of dead letters one by one, so that few are in memory. Resolves to how many it has shown. */
  scanDeadLetters(
    { offset, limit }: Required<DeadLetterPage>,
    visit: (letter: DeadLetter<T>) => void | Promise<void>,
  ): Promise<number> {
    let seen = 0;
    return this.link.callUntimed(this.name, async (connection) => {
      const read = deadLetterReader(this.source);
      for await (const { packet } of this.browse(connection, offset + seen)) {
        seen++;
        await visit(read(packet));
        if (seen >= limit) break;
      }
      return seen;
    });
  }

  /** A dead letter's body, for people. */
  render({ body }: DeadLetter<unknown>, reveal?: boolean): Rendering {
    return this.source.render(body, reveal);
  }

  async surveyDeadLetters(
    filter: DeadLetterFilter = {},
    options: QueueProgressOptions = {},
  ): Promise<DeadLetterSurvey> {
    return this.letters.survey(checkFilter(filter, 'The filter'), checkProgressOptions(options, 'The survey options'));
  }

  async replayDeadLetters(which?: Which, options: QueueProgressOptions = {}): Promise<number> {
    return this.letters.take('replay', selectionOf(which), checkProgressOptions(options, 'The replay options'));
  }

  async purgeDeadLetters(which?: Which, options: QueueProgressOptions = {}): Promise<number> {
    const { signal, onProgress } = checkProgressOptions(options, 'The purge options');
    if (which === undefined && !signal && !onProgress) return this.purgeAllLetters();
    return this.letters.take('purge', selectionOf(which), { signal, onProgress });
  }

  async delete(): Promise<void> {
    this.link.require('inspection', 'delete a queue');
    await this.link.callUntimed(this.name, async ({ inspection }) => {
      for (const queue of [this.queue, this.suspects, this.dead]) await inspection!.delete(queue);
    });
    for (const feature of this.features) await feature.queueDeleted?.(this.queue);
  }

  protected browse(connection: Connection, offset: number): AsyncIterable<Pick<StoredPacket, 'packet'>> {
    return this.deadLaneOn(connection, 'list dead letters').browse(this.dead, offset);
  }

  protected lettersOn(connection: Connection, { what }: LaneRequest): LetterLane {
    return brokerLane(connection, this.deadLaneOn(connection, what), this.queue);
  }

  /** No letter is read for it. */
  protected purgeAllLetters(): Promise<number> {
    return this.link.callUntimed(this.name, (connection) =>
      this.deadLaneOn(connection, 'purge dead letters').purge(this.dead),
    );
  }

  private deadLaneOn(connection: Connection, what: string): DeadLane {
    const lane = deadLaneOf(connection);
    if (!lane) this.link.require('inspection', what);
    return lane!;
  }
}
