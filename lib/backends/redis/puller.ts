import { inOneWrite } from '../../transport/kit/in-one-write.js';
import type { BlockingReads } from './blocking-reads.js';
import type { Database } from './database.js';
import { socketOf } from './driver-internals.js';
import { NO_ENTRIES, type Rows, type StreamsReply } from './entries.js';
import { isQueueGone } from './faults.js';
import { keysWithLeases } from './lease.js';
import { bySlot, GROUP, keysOf, leaseOf } from './names.js';
import type { QueueReader } from './queue-reader.js';
import { Left, TAKE_ABANDONED, TAKE_IN_ORDER, TAKE_NEW } from './scripts/take-scripts.js';
import { ACK, RELEASE } from './scripts/worker-scripts.js';
import type { Sockets } from './sockets.js';
import type { Worker } from './worker.js';

/** Lua unpacks only so many values at once, and ElastiCache Serverless takes no more than 3,999 arguments. */
const MAX_IDS = 1_000;

/** From this size, copying a body through a script costs more than the round trips that a long read saves. */
const LARGE_BODY = 16 * 1024;

type TakeReply = [left: number, rows: Rows, lastId?: Buffer];

interface PullerEvents {
  gone(reader: QueueReader, cause: Error): void;
  /** Its settlements are sent, and it reads nothing. */
  settled(reader: QueueReader): void;
  /** An ordered reader has taken all up to this id. */
  caughtUp(reader: QueueReader, lastId: string): void;
  /** An ordered reader must wait for another consumer. */
  heldUp(reader: QueueReader): void;
}

/**
 * Runs the rounds of the pull loop: it sends the settlements, and starts the next read of each queue that has room.
 * A queue with a backlog is read at once. The others wait in a blocking read or, on a cluster, for a publisher's notice.
 */
export class Puller {
  constructor(
    private readonly sockets: Sockets,
    private readonly database: Database,
    private readonly blocking: BlockingReads | undefined,
    private readonly worker: Worker,
    private readonly events: PullerEvents,
  ) {}

  serve(readers: readonly QueueReader[]): void {
    if (this.sockets.failure) return;
    // Redis then finds the acks and the next read together, and answers both at once.
    inOneWrite(socketOf(this.sockets.commands), () => {
      for (const together of bySlot(readers)) this.settle(together);
      for (const reader of readers) this.advance(reader);
      this.blocking?.start();
    });
  }

  private settle(readers: readonly QueueReader[]): void {
    const [keys, acks]: [string[], string[]] = [[], []];
    for (const reader of readers) {
      const { name, isOrdered } = reader.owner;
      while (reader.acks.length > 0) {
        keys.push(reader.key);
        // Late, it would let a third consumer start the next entry while the second still runs this one.
        acks.push(isOrdered ? name : '', reader.acks.splice(0, MAX_IDS).join(' '));
      }
      this.release(reader, reader.releases, false);
      this.release(reader, reader.unseen, true);
    }
    if (keys.length > 0) this.database.run(ACK, keys, acks).catch(this.sockets.lose);
  }

  private release(reader: QueueReader, ids: string[], areUnseen: boolean): void {
    const { sockets, database } = this;
    while (ids.length > 0) {
      const args = [sockets.db, reader.owner.name, +areUnseen, ...ids.splice(0, MAX_IDS)];
      database.run(RELEASE, [reader.key], args).catch(sockets.lose);
      reader.hasClaimable = true;
    }
  }

  private advance(reader: QueueReader): void {
    const { room } = reader;
    if (reader.read) {
      if (reader.hasClaimable) reader.read.blockedOn?.interrupt();
      return;
    }
    this.blocking?.delete(reader);
    if (room === 0) this.events.settled(reader);
    else if (reader.hasClaimable || reader.hasBacklog) this.read(reader, room);
    else if (!reader.owner.isOrdered) this.blocking?.add(reader);
  }

  private read(reader: QueueReader, count: number): void {
    reader.read = {};
    this.next(reader, count).catch((error: Error) => {
      if (isQueueGone(error)) this.events.gone(reader, error);
      else this.sockets.lose(error);
      reader.receive(NO_ENTRIES);
    });
  }

  private next(reader: QueueReader, count: number): Promise<void> {
    if (reader.owner.isOrdered) return this.takeInOrder(reader, count);
    if (reader.hasClaimable) return this.takeAbandoned(reader, count);
    reader.hasBacklog = false;
    const { unmeasuredRoom, lastBodySize } = reader;
    const isPlain = count <= unmeasuredRoom || (unmeasuredRoom > 0 && lastBodySize >= LARGE_BODY);
    return isPlain ? this.fetch(reader, unmeasuredRoom) : this.take(TAKE_NEW, [reader.key], reader, count);
  }

  /** Without the others' leases, the script takes them all to be alive. That saves a round trip until one has died. */
  private async takeInOrder(reader: QueueReader, count: number): Promise<void> {
    const { key, hasClaimable } = reader;
    reader.hasBacklog = reader.hasClaimable = false;
    const keys = hasClaimable ? await keysWithLeases(this.database, [key]) : keysOf(key);
    return this.take(TAKE_IN_ORDER, [...keys, leaseOf(this.worker.name, key)], reader, count);
  }

  private async takeAbandoned(reader: QueueReader, count: number): Promise<void> {
    reader.hasClaimable = false;
    return this.take(TAKE_ABANDONED, await keysWithLeases(this.database, [reader.key]), reader, count);
  }

  private async take(script: string, keys: string[], reader: QueueReader, count: number): Promise<void> {
    const args = [reader.owner.name, count, this.worker.lease];
    const sentAt = performance.now();
    const [left, rows, lastId] = await this.database.run<TakeReply>(script, keys, args);
    if (left === Left.heldByAnother) this.events.heldUp(reader);
    else if (lastId) this.events.caughtUp(reader, lastId.toString());
    // A claim says nothing of new entries.
    if (script !== TAKE_ABANDONED) reader.noteBacklog(left === Left.newEntries || left === Left.claimable, sentAt);
    reader.hasClaimable ||= left === Left.claimable;
    reader.receiveRows(this.sockets.failure ? [] : rows);
  }

  /** Quicker than a script, which copies each body. */
  private async fetch(reader: QueueReader, count: number): Promise<void> {
    const args = ['GROUP', GROUP, reader.owner.name, 'COUNT', count, 'STREAMS', reader.key, '>'];
    const sentAt = performance.now();
    const entries = (await this.database.call<StreamsReply>(reader.key, 'xreadgroup', args))?.[0]?.[1] ?? NO_ENTRIES;
    reader.noteBacklog(entries.length === count, sentAt);
    reader.receive(this.sockets.failure ? NO_ENTRIES : entries);
  }
}
