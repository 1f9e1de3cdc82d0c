import type { BatchReading, Inspection, Packet, Queue, QueueCounts } from '../../transport/connection.js';
import type { QueueMark, QueueStats, StoredBatch, StoredPacket } from '../../transport/connection.js';
import { bodyOf } from '../../transport/kit/body-of.js';
import { writeMetadata } from '../../transport/kit/metadata.js';
import { ATOMIC_BATCH, batchOf, type Move, type Taker } from '../../transport/kit/stored-batch.js';
import type { Database } from './database.js';
import { readEntry, type Entry, type RangeReply } from './entries.js';
import { keysWithLeases } from './lease.js';
import { listQueues } from './list-queues.js';
import { cursorOf, groupsOf, keysOf, nameOf } from './names.js';
import { COUNTS, DELETE, PURGE, PURGE_UP_TO, RANGE, REPLAY, SEEK, STATS } from './scripts/inspection-scripts.js';

const PAGE = 32;
const SEEK_STEP = 1_000;

type StatsReply = [waiting: number, consumers: number, ...mark: (number | Buffer)[]];

/** Counts, reads and empties queues without consuming from them. */
export class Inspector implements Inspection {
  constructor(
    private readonly database: Database,
    private readonly db: number,
    private readonly lease: number,
  ) {}

  async stats(queue: Queue): Promise<QueueStats> {
    const [waiting, consumers] = await this.runOn<StatsReply>(queue, STATS);
    return { waiting, consumers };
  }

  async mark(queue: Queue): Promise<QueueMark> {
    const [count, , ...parts] = await this.runOn<StatsReply>(queue, STATS);
    return { count, upTo: parts.join('_') };
  }

  async counts(queue: Queue): Promise<QueueCounts> {
    const [running, delayed] = await this.runOn<[number, number]>(queue, COUNTS);
    return { running, delayed };
  }

  queues(prefix: string): Promise<Queue[]> {
    return listQueues(this.database, prefix);
  }

  async groups(topics: readonly string[]): Promise<Queue[]> {
    const lists = topics.map(async (topic) => {
      const key = groupsOf(this.database.keyOf({ topic }));
      const names = await this.database.call<Buffer[]>(key, 'smembers', [key]);
      return names.map((name) => ({ topic, group: name.toString() }));
    });
    return (await Promise.all(lists)).flat();
  }

  async *browse(queue: Queue, offset = 0): AsyncIterable<StoredPacket> {
    const key = this.database.keyOf(queue);
    const newest = await this.newestId(key);
    if (!newest) return;
    const start = offset === 0 ? '-' : await this.idAt(key, offset);
    if (start === undefined) return;
    for await (const page of this.pages(queue, start, newest, PAGE)) {
      for (const [packet, id] of page) {
        yield { packet, remove: async () => void (await this.database.call(key, 'xdel', [key, id])) };
      }
    }
  }

  async *batches(queue: Queue, { upTo }: BatchReading): AsyncIterable<StoredBatch> {
    const key = this.database.keyOf(queue);
    const newest = upTo?.split('_')[1] ?? (await this.newestId(key));
    if (!newest) return;
    const taker: Taker<string> = {
      remove: (ids) => this.database.call(key, 'xdel', [key, ...ids]),
      replay: (moves) => this.replay(queue, moves),
    };
    for await (const page of this.pages(queue, '-', newest, ATOMIC_BATCH)) yield batchOf(page, taker);
  }

  async purge(queue: Queue): Promise<number> {
    const keys = await keysWithLeases(this.database, [this.database.keyOf(queue)]);
    let total = 0;
    let last: Buffer | undefined;
    do {
      const reply: [number, Buffer?] = await this.database.run(PURGE, keys, [this.lease, last ?? '']);
      total += reply[0];
      last = reply[1];
    } while (last);
    return total;
  }

  async *purgeUpTo(queue: Queue, upTo: string): AsyncIterable<number> {
    const keys = await keysWithLeases(this.database, [this.database.keyOf(queue)]);
    for (let [isFirst, hasMore] = [1, 1]; hasMore; isFirst = 0) {
      const args = [this.lease, isFirst, ...upTo.split('_')];
      const reply = await this.database.run<[number, number]>(PURGE_UP_TO, keys, args);
      yield reply[0];
      hasMore = reply[1];
    }
  }

  async delete(queue: Queue): Promise<void> {
    const key = this.database.keyOf(queue);
    await this.database.run(DELETE, [...keysOf(key), cursorOf(key)], [this.db]);
  }

  private async runOn<T>(queue: Queue, script: string): Promise<T> {
    return this.database.run(script, await keysWithLeases(this.database, [this.database.keyOf(queue)]), [this.lease]);
  }

  /** Each page has its packets, with their ids in the stream. */
  private async *pages(queue: Queue, from: string, to: string, size: number): AsyncIterable<Map<Packet, string>> {
    const key = this.database.keyOf(queue);
    for (let hasMore = true; hasMore;) {
      const [more, entries] = await this.database.run<RangeReply>(RANGE, [key], [from, to, size]);
      const page = new Map<Packet, string>();
      for (const [bytes, fields] of entries) {
        const id = bytes.toString();
        const packet = readEntry(fields, `${queue.topic}:${id}`);
        if (packet) page.set(packet, id);
        from = `(${id}`;
      }
      if (page.size > 0) yield page;
      hasMore = more === 1;
    }
  }

  private replay(lane: Queue, moves: Move<string>[]): Promise<number> {
    const key = this.database.keyOf({ ...lane, lane: undefined });
    const letters = moves.flatMap(([id, packet]) => [
      id,
      bodyOf(packet),
      packet.correlationId ?? '',
      writeMetadata(packet),
    ]);
    return this.database.store(
      REPLAY,
      [this.database.keyOf(lane), key, groupsOf(key)],
      [this.db, nameOf(lane.topic, ''), ...letters],
    );
  }

  private async newestId(key: string): Promise<string | undefined> {
    const [newest] = await this.database.call<Entry[]>(key, 'xrevrange', [key, '+', '-', 'COUNT', 1]);
    return newest?.[0].toString();
  }

  /** Counts from the nearer end of the stream, in steps that keep each script short. */
  private async idAt(key: string, offset: number): Promise<string | undefined> {
    const length = await this.database.call<number>(key, 'xlen', [key]);
    if (offset >= length) return undefined;
    const isBackwards = offset > length / 2;
    const [start, end] = isBackwards ? ['+', '-'] : ['-', '+'];
    let id: string | undefined;
    for (let left = isBackwards ? length - offset : offset + 1; left > 0;) {
      const range = [id === undefined ? start : `(${id}`, end, Math.min(left, SEEK_STEP)];
      const [passed, last] = await this.database.run<[number, Buffer?]>(SEEK, [key], range);
      if (!last) return isBackwards ? '-' : undefined;
      id = last.toString();
      left -= passed;
    }
    return id;
  }
}
