import { randomBytes } from 'node:crypto';
import { BrokerFault } from '../../transport/broker-fault.js';
import type {
  BatchReading,
  Packet,
  Queue,
  QueueMark,
  QueueStats,
  StoredBatch,
  StoredPacket,
} from '../../transport/connection.js';
import type { DeadLane } from '../../transport/dead-lane.js';
import { READ_BYTES } from '../../transport/kit/prefetch.js';
import { batchOf, COPIED_BATCH, copyingTaker } from '../../transport/kit/stored-batch.js';
import { parseQueueName } from '../../transport/queue-name.js';
import { NO_RETAINING } from './faults.js';
import type { LaneLock } from './lane-lock.js';
import { addressOf, deadFilter, deadLaneNameOf, deadTopic, queueAt } from './names.js';
import { packetOf } from './packets.js';
import { RetainedReader } from './retained-reader.js';
import type { MqttSocket, SocketEvents } from './socket.js';

interface Listed {
  readonly topic: string;
  readonly bytes: number;
}

let lettersKept = 0;

/**
 * Each dead letter is a retained message on a topic of its own. Unlike a session's queue, those have no limit that
 * drops them, and can be read without taking them.
 */
export class DeadLetters implements DeadLane {
  private readonly readers = new Set<RetainedReader>();
  private failure: Error | undefined;

  constructor(
    private readonly main: MqttSocket,
    private readonly openSocket: (events: SocketEvents) => MqttSocket,
    private readonly lock: LaneLock,
    private readonly enqueue: (queue: Queue, packet: Packet) => Promise<void>,
  ) {}

  async keep(queue: Queue, packet: Packet): Promise<void> {
    if (!this.main.canRetain) throw new BrokerFault(NO_RETAINING);
    const topic = `${deadTopic(queue)}/${newName()}`;
    // To retain an empty body would remove the topic's message instead.
    const isEmpty = packet.body.length === 0;
    const kept = isEmpty ? { ...packet, body: Uint8Array.of(0) } : packet;
    await this.main.publish(topic, kept, { retained: true, isEmpty });
  }

  async stats(queue: Queue): Promise<QueueStats> {
    return { waiting: (await this.list(queue)).length, consumers: 0 };
  }

  async mark(queue: Queue): Promise<QueueMark> {
    const letters = await this.list(queue);
    return { count: letters.length, upTo: `${letters.length}_${letters.length > 0 ? nameIn(letters.at(-1)!) : ''}` };
  }

  /** Only the dead lanes, as MQTT shows no other. */
  async queues(prefix: string): Promise<Queue[]> {
    const names = await this.withReader((reader) =>
      reader.read([deadFilter(prefix)], ({ topic }) => deadLaneNameOf(topic)),
    );
    return [...new Set(names)].map(parseQueueName);
  }

  purge(queue: Queue): Promise<number> {
    return this.withReader(async (reader) => {
      const release = await this.lock.take(queue, reader, {});
      const purged = this.list(queue).then((letters) => this.removeAll(letters.map(({ topic }) => topic)));
      return purged.finally(release);
    });
  }

  async *batches(queue: Queue, reading: BatchReading): AsyncIterable<StoredBatch> {
    const store = (packet: Packet): Promise<void> => this.enqueue({ ...queue, lane: undefined }, packet);
    const taker = copyingTaker(store, (topics: string[]) => this.removeAll(topics));
    const reader = this.openReader();
    let release: (() => Promise<void>) | undefined;
    try {
      if (reading.isTaking) release = await this.lock.take(queue, reader, reading);
      const letters = marked(await this.list(queue), reading);
      let left = letters.length;
      for (const topics of inBatches(letters)) {
        left -= topics.length;
        const found = new Map(await reader.read(topics, (message) => [message.topic, packetOf(message)] as const));
        const there = topics.filter((topic) => found.has(topic));
        if (there.length > 0) yield batchOf(new Map(there.map((topic) => [found.get(topic)!, topic])), taker, left);
      }
    } finally {
      this.closeReader(reader);
      await release?.();
    }
  }

  /** Letters come in no order, so their names are sorted first. Then one body at a time is in memory. */
  async *browse(queue: Queue, offset = 0): AsyncIterable<StoredPacket> {
    const topics = (await this.list(queue)).slice(offset);
    if (topics.length === 0) return;
    const reader = this.openReader();
    try {
      for (const { topic } of topics) {
        const [packet] = await reader.read([topic], packetOf);
        if (packet) yield { packet, remove: () => this.main.clearRetained(topic) };
      }
    } finally {
      this.closeReader(reader);
    }
  }

  destroy(cause: Error): void {
    this.failure ??= cause;
    for (const reader of this.readers) reader.socket.destroy(cause);
  }

  /** Oldest first. A worker that no longer has a group knows it only by its key. */
  private async list(queue: Queue): Promise<Listed[]> {
    const byKey = queueAt(addressOf({ topic: queue.topic, group: queue.group }));
    const filters = new Set([queue, byKey].map((each) => `${deadTopic(each)}/+`));
    const letters = await this.withReader((reader) =>
      reader.read([...filters], ({ topic, payload }) => ({ topic, bytes: payload.length })),
    );
    return letters.sort((a, b) => (nameIn(a) < nameIn(b) ? -1 : 1));
  }

  private async removeAll(topics: string[]): Promise<number> {
    await Promise.all(topics.map((topic) => this.main.clearRetained(topic)));
    return topics.length;
  }

  private async withReader<T>(work: (reader: RetainedReader) => Promise<T>): Promise<T> {
    const reader = this.openReader();
    return work(reader).finally(() => this.closeReader(reader));
  }

  private openReader(): RetainedReader {
    if (this.failure) throw this.failure;
    const reader = new RetainedReader(this.openSocket);
    this.readers.add(reader);
    return reader;
  }

  private closeReader(reader: RetainedReader): void {
    this.readers.delete(reader);
    reader.socket.destroy(new Error('The dead letters have been read.'));
  }
}

/** The letters up to a mark. Each worker's own clock names them, so a later letter can sort among the counted ones. */
function marked(letters: Listed[], { upTo, isTaking }: BatchReading): Listed[] {
  if (upTo === undefined) return letters;
  const [count, last = ''] = upTo.split('_');
  const older = letters.filter((letter) => nameIn(letter) <= last);
  if (!isTaking || older.length <= Number(count)) return older;
  throw new BrokerFault('letters have come since the count that MQTT cannot tell from the counted ones. Count again.');
}

function* inBatches(letters: Listed[]): Iterable<string[]> {
  let [topics, size] = [[] as string[], 0];
  for (const { topic, bytes } of letters) {
    size += bytes;
    if (topics.push(topic) < COPIED_BATCH && size < READ_BYTES) continue;
    yield topics;
    [topics, size] = [[], 0];
  }
  if (topics.length > 0) yield topics;
}

/** Sorts by age. A message's id would not do, as two letters may have the same. */
function newName(): string {
  lettersKept = (lettersKept + 1) % 1_000_000;
  return `${Date.now()}-${String(lettersKept).padStart(6, '0')}-${randomBytes(4).toString('hex')}`;
}

function nameIn({ topic }: Listed): string {
  return topic.slice(topic.lastIndexOf('/') + 1);
}
