import { setTimeout as sleep } from 'node:timers/promises';
import type { BatchReading, Packet, Queue, StoredBatch } from '../../transport/connection.js';
import { PREFETCH_BYTES, READ_BYTES } from '../../transport/kit/prefetch.js';
import { batchOf, COPIED_BATCH, copyingTaker, type Taker } from '../../transport/kit/stored-batch.js';
import { causeOf, Code, refusedWith } from './faults.js';
import type { JetStream } from './jetstream.js';
import { laneLockOf, LOCK_LIFETIME, placeOf, STATE, TASKS, type Place } from './names.js';
import { COPY_MARKS, unpackStored, withId } from './packets.js';
import { remove, type StoredMessage } from './stored-messages.js';
import { takeLock } from './take-lock.js';

const SERVER_IS_FULL = [Code.noResources, Code.noStorage, Code.accountResources, Code.storeFailed];
/** Leaves most of the lock's life for taking the batch. */
const READ_TIME = LOCK_LIFETIME / 10;

/**
 * JetStream cannot move a message, so a batch is read, stored and removed under its lane's lock. A replay's copy has an
 * id from the letter, by which the server drops a repeat after a crash, or after a lock that has expired.
 */
export class DeadLetters {
  constructor(private readonly js: JetStream) {}

  async *batches(queue: Queue, last: number, { isTaking, signal }: BatchReading): AsyncIterable<StoredBatch> {
    const [place, taker] = [placeOf(queue), this.takerFor(queue)];
    for (let first = 1; first <= last;) {
      const lock = isTaking ? await this.lock(place, signal) : undefined;
      try {
        const { messages, next } = await this.read(place, first, last);
        if (messages.length > 0) yield batchOf(new Map(messages.map((each) => [letterOf(each), each])), taker);
        first = next;
      } finally {
        if (lock !== undefined) await remove(this.js, STATE, lock);
      }
    }
  }

  private takerFor(lane: Queue): Taker<StoredMessage> {
    const { stream, subject } = placeOf({ ...lane, lane: undefined });
    const marks = stream === TASKS ? COPY_MARKS : undefined;
    return copyingTaker(
      (packet, message) => this.js.storeOnce(stream, subject, packet, `replay-${idOf(message)}`, marks),
      async (messages) => {
        const removed = await Promise.all(messages.map(({ seq }) => remove(this.js, placeOf(lane).stream, seq)));
        return removed.filter(Boolean).length;
      },
    );
  }

  /** The server gives only the next message after a number. Where letters lie close together, this asks for many at once. */
  private async read(place: Place, next: number, last: number): Promise<{ messages: StoredMessage[]; next: number }> {
    const messages: StoredMessage[] = [];
    const [widest, deadline] = [Math.ceil(PREFETCH_BYTES / this.js.socket.maxPayload!), performance.now() + READ_TIME];
    let [width, bytes] = [1, 0];
    while (next <= last && messages.length < COPIED_BATCH && bytes < READ_BYTES && performance.now() < deadline) {
      const [first, before] = [next, messages.length];
      const length = Math.min(width, widest, last - first + 1, COPIED_BATCH - before);
      for (const message of await Promise.all(Array.from({ length }, (_, at) => this.js.readNext(place, first + at)))) {
        if (!message || message.seq > last) return { messages, next: last + 1 };
        if (message.seq < next) continue;
        messages.push(message);
        bytes += (message.data?.length ?? 0) + (message.hdrs?.length ?? 0);
        next = message.seq + 1;
      }
      width = 2 * (messages.length - before);
    }
    return { messages, next };
  }

  private async lock(place: Place, signal: AbortSignal | undefined): Promise<number | undefined> {
    try {
      return await takeLock(
        (headers) => this.js.store(STATE, laneLockOf(place), undefined, headers),
        (delay) => sleep(delay, undefined, { signal }),
      );
    } catch (error) {
      // A full server stores no lock, and no replay either. A purge must work there, as it makes room.
      if (refusedWith(causeOf(error), ...SERVER_IS_FULL)) return undefined;
      throw error;
    }
  }
}

export function letterOf(message: StoredMessage): Packet {
  return withId(unpackStored(message).packet, idOf(message));
}

/** With the time, since a stream that is made anew counts from 1 again. */
function idOf({ seq, time }: StoredMessage): string {
  return `${seq}-${Date.parse(time)}`;
}
