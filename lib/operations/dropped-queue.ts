import type { DeadLetter } from '../bus/queues/dead-letter-reader.js';
import type { LetterLane } from '../bus/queues/letter-lane.js';
import type { ProtobunnyQueueStats } from '../bus/queues/protobunny-queue.js';
import { QueueHandle } from '../bus/queues/queue-handle.js';
import { untypedSourceOf } from '../bus/queues/queue-source.js';
import { BrokerError, UnsupportedError } from '../errors.js';
import type { AppBus } from '../features/index.js';
import { render, type Rendering } from '../message/index.js';
import type { BatchReading, Connection, Packet, StoredBatch } from '../transport/connection.js';
import { LaneBusy } from '../transport/dead-lane.js';
import { DROPPED_QUEUE, DroppedHeader } from '../transport/dropped.js';
import { parseQueueName } from '../transport/queue-name.js';
import { isResultTopic } from '../transport/topic-pattern.js';
import { withoutResultSuffix } from './typed-queues.js';

const QUEUE = { topic: DROPPED_QUEUE };
/** Shown among a letter's headers. */
const ORIGIN = 'dropped-from';
/** To count this prefix's messages, all must be read. A longer queue is read only when its letters are asked for. */
const MAX_COUNTED = 1_000;
const COUNT_LIFETIME = 300_000;

/** RabbitMQ's `protobunny-dlq`, which all apps share. Its dead letters are the messages of this prefix in it. */
export class DroppedQueue extends QueueHandle<unknown> {
  private counted: { readonly total: number; readonly own: number | undefined; readonly at: number } | undefined;

  constructor(private readonly bus: AppBus) {
    const refuse = (): Promise<never> => Promise.reject(notAQueue());
    super(untypedSourceOf(bus.topics, QUEUE), bus.link, [], { set: refuse, read: refuse });
  }

  /** `dead` is `undefined` while it cannot be told. */
  override async getStats(): Promise<ProtobunnyQueueStats> {
    const dead = await this.countIfShort();
    return { waiting: 0, delayed: undefined, running: undefined, dead, consumers: 0, paused: undefined };
  }

  override async getMessageCount(): Promise<number> {
    return 0;
  }

  override async getDeadLetterCount(): Promise<number> {
    return this.bus.link.callUntimed(this.name, async (connection) => {
      let count = 0;
      for await (const { packets } of this.batches(connection, { isTaking: false })) count += packets.length;
      return count;
    });
  }

  // These are refused, as the broker would count or remove the messages of all apps.
  override surveyMessages = (): Promise<never> => Promise.reject(notAQueue());
  override purge = this.surveyMessages;
  override delete = this.surveyMessages;

  override render({ body, headers }: DeadLetter<unknown>, reveal?: boolean): Rendering {
    const { topics } = this.bus;
    const { topic } = parseQueueName(headers[ORIGIN]!);
    const type = topics.typeOf(withoutResultSuffix(topic));
    return render(
      { bytes: body, ...(type && { type, isResult: isResultTopic(topic) }) },
      { types: topics.types, reveal },
    );
  }

  protected override async *browse(connection: Connection, offset: number): AsyncIterable<{ packet: Packet }> {
    for await (const { packets } of this.batches(connection, { isTaking: false })) {
      for (const packet of packets) if (offset-- <= 0) yield { packet };
    }
  }

  protected override lettersOn(connection: Connection): LetterLane {
    return {
      count: async () => undefined,
      mark: async () => undefined,
      batches: (reading) => this.batches(connection, reading),
    };
  }

  protected override purgeAllLetters(): Promise<number> {
    return this.letters.take('purge', {}, {});
  }

  private async countIfShort(): Promise<number | undefined> {
    const total = await this.bus.link.call(this.name, 0, (connection) => this.countAll(connection));
    if (total === undefined || total > MAX_COUNTED) return undefined;
    if (total === 0) return 0;
    if (this.counted?.total !== total || performance.now() - this.counted.at > COUNT_LIFETIME) {
      // A user may have no right to read it. Asking for its letters then says so.
      const own = await this.getDeadLetterCount().catch((error: unknown) => {
        if (error instanceof BrokerError) return undefined;
        throw error;
      });
      this.counted = { total, own, at: performance.now() };
    }
    return this.counted.own;
  }

  private async countAll({ inspection }: Connection): Promise<number | undefined> {
    try {
      return (await inspection!.stats(QUEUE)).waiting;
    } catch (error) {
      if (error instanceof LaneBusy) return undefined;
      throw error;
    }
  }

  private async *batches(connection: Connection, reading: BatchReading): AsyncIterable<StoredBatch> {
    const start = this.bus.settings.prefix && `${this.bus.settings.prefix}.`;
    for await (const batch of connection.inspection!.batches!(QUEUE, reading)) {
      const originals = new Map<Packet, Packet>();
      for (const packet of batch.packets) {
        const origin = packet.headers?.[DroppedHeader.queue] ?? packet.headers?.[DroppedHeader.topic];
        if (origin?.startsWith(start))
          originals.set({ ...packet, headers: { ...packet.headers, [ORIGIN]: origin } }, packet);
      }
      const originalsOf = (picked: readonly Packet[]): Packet[] => picked.map((packet) => originals.get(packet)!);
      yield {
        packets: [...originals.keys()],
        remove: (picked) => batch.remove(originalsOf(picked)),
        replay: async (picked, headersOf) => {
          // A plain broadcast has no queue to go back to.
          const queued = originalsOf(picked).filter(({ headers }) => headers![DroppedHeader.queue] !== undefined);
          await Promise.all(queued.map((packet) => sendBack(connection, packet, headersOf(packet))));
          return batch.remove(queued);
        },
      };
    }
  }
}

/** A dead letter goes back among the dead letters, with its reason. */
function sendBack(connection: Connection, packet: Packet, fresh: Packet['headers']): Promise<void> {
  const queue = parseQueueName(packet.headers![DroppedHeader.queue]!);
  if (queue.lane !== 'dead') return connection.enqueue({ ...queue, lane: undefined }, { ...packet, headers: fresh });
  const kept = Object.entries(packet.headers!).filter(([name]) => !name.startsWith('pb-dropped-'));
  return connection.enqueue(queue, { ...packet, headers: Object.fromEntries(kept) });
}

function notAQueue(): Error {
  return new UnsupportedError(`${DROPPED_QUEUE} has only dead letters. List, replay or purge those.`);
}
