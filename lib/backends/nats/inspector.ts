import type { BatchReading, Inspection, Queue, QueueCounts } from '../../transport/connection.js';
import type { QueueMark, QueueStats, StoredBatch, StoredPacket } from '../../transport/connection.js';
import { removeAll } from '../../transport/kit/stored-batch.js';
import { groupsAmong } from '../../transport/queue-name.js';
import { DeadLetters, letterOf } from './dead-letters.js';
import { removeDelayed } from './delayed-removal.js';
import type { GroupRelay } from './group-relay.js';
import type { Groups } from './groups.js';
import { unfinishedOf } from './jetstream-api.js';
import type { JetStream } from './jetstream.js';
import { listQueues } from './list-queues.js';
import { captureOf, delaysOf, isGroup, placeOf, presenceOf, queueNameOf, type Place } from './names.js';
import { remove, removeRange, seek, walk } from './stored-messages.js';

const COLLECT_TIMEOUT = 60_000;
const PURGE_STEP = 2_000;

/** Counts, reads and removes what queues hold. It creates no queue. */
export class Inspector implements Inspection {
  constructor(
    private readonly js: JetStream,
    private readonly allGroups: Groups,
    private readonly relay: GroupRelay,
  ) {}

  async stats(queue: Queue): Promise<QueueStats> {
    const place = placeOf(queue);
    // In the order that a message travels, so that one on the move is never missed.
    const capture = isGroup(queue) ? await this.js.consumerInfo(captureOf(queue)) : undefined;
    const [own, presence] = await Promise.all([
      this.js.consumerInfo(place),
      queue.lane === undefined ? this.js.consumerInfo(presenceOf(queue)) : undefined,
    ]);
    const queued = own?.num_pending ?? (await this.count(place));
    return {
      waiting: queued + (capture ? unfinishedOf(capture) : 0),
      // Python's workers show only as "somebody is subscribed".
      consumers: Math.max((queue.lane ? own : presence)?.num_waiting ?? 0, own?.push_bound ? 1 : 0),
    };
  }

  async counts(queue: Queue): Promise<QueueCounts> {
    return { running: (await this.js.consumerInfo(placeOf(queue)))?.num_ack_pending ?? 0 };
  }

  /** A prefix's delayed packets share one subject. */
  delayedInAll(): Promise<number> {
    return this.count(delaysOf(this.js.socket.settings.prefix));
  }

  queues(prefix: string): Promise<Queue[]> {
    return listQueues(this.js, this.allGroups, prefix);
  }

  async groups(topics: readonly string[]): Promise<Queue[]> {
    return groupsAmong((await this.allGroups.names()).map(queueNameOf), topics);
  }

  async *browse(queue: Queue, offset = 0): AsyncIterable<StoredPacket> {
    const place = placeOf(queue);
    const { state } = (await this.js.streamInfo(place.stream, offset > 0 ? place.subject : undefined)) ?? {};
    if (!state) return;
    const first = offset > 0 ? await seek(this.js, place, state, offset) : 1;
    for await (const message of walk(this.js, place, first, state.last_seq)) {
      yield { packet: letterOf(message), remove: async () => void (await remove(this.js, place.stream, message.seq)) };
    }
  }

  async mark(queue: Queue): Promise<QueueMark> {
    await this.gather(queue);
    const place = placeOf(queue);
    // One answer has both the count and the last number.
    const { state } = (await this.js.streamInfo(place.stream, place.subject)) ?? {};
    const running = queue.lane === 'dead' ? 0 : ((await this.js.consumerInfo(place))?.num_ack_pending ?? 0);
    return {
      count: Math.max((state?.subjects?.[place.subject] ?? 0) - running, 0),
      upTo: String(state?.last_seq ?? 0),
    };
  }

  async *batches(queue: Queue, reading: BatchReading): AsyncIterable<StoredBatch> {
    const last = Number(reading.upTo ?? (await this.js.lastSequence(placeOf(queue).stream)));
    yield* new DeadLetters(this.js).batches(queue, last, reading);
  }

  async purge(queue: Queue): Promise<number> {
    if (queue.lane === 'dead') return removeAll(this.batches(queue, { isTaking: true }));
    await this.gather(queue);
    const place = placeOf(queue);
    const last = await this.js.lastSequence(place.stream);
    return removeRange(this.js, place, (await this.handedOut(place)) + 1, last);
  }

  async *purgeUpTo(queue: Queue, upTo: string): AsyncIterable<number> {
    const [place, last] = [placeOf(queue), Number(upTo)];
    for (let done = 0; done < last;) {
      const oldest = await this.js.readNext(place, Math.max(done, await this.handedOut(place)) + 1);
      if (!oldest) return;
      done = Math.min(oldest.seq + PURGE_STEP, last);
      yield await removeRange(this.js, place, oldest.seq, done);
    }
  }

  async delete(queue: Queue): Promise<void> {
    const place = placeOf(queue);
    if (isGroup(queue)) await this.allGroups.delete(queue);
    // In the order that a message travels, so that none slips past.
    await removeDelayed(this.js, place);
    // Messages first: a worker that declares the consumer again would get whatever is left.
    await removeRange(this.js, place, 1, await this.js.lastSequence(place.stream));
    await this.js.deleteConsumer(place);
    if (queue.lane === undefined) await this.js.deleteConsumer(presenceOf(queue));
  }

  /** Moves a group's backlog to its own queue, since the groups' stream cannot drop a message for one group alone. */
  private async gather(queue: Queue): Promise<void> {
    if (isGroup(queue) && !(await this.relay.collect(queue, COLLECT_TIMEOUT))) {
      throw new Error('its backlog could not be gathered in time. Purge it again.');
    }
  }

  private async handedOut(place: Place): Promise<number> {
    return (await this.js.consumerInfo(place))?.delivered.stream_seq ?? 0;
  }

  private async count({ stream, subject }: Place): Promise<number> {
    return (await this.js.streamInfo(stream, subject))?.state.subjects?.[subject] ?? 0;
  }
}
