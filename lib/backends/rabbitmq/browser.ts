import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, ChannelModel, Message } from 'amqplib';
import type { BatchReading, Packet, StoredBatch, StoredPacket } from '../../transport/connection.js';
import { READ_BYTES } from '../../transport/kit/prefetch.js';
import { batchOf, COPIED_BATCH, copyingTaker } from '../../transport/kit/stored-batch.js';
import { explainRefusal, isMissing } from './faults.js';
import { deadLetterOf } from './packets.js';
import type { Topology } from './topology.js';

const LOCK_TIMEOUT = 30_000;
const RETURN_TIMEOUT = 2_000;
// A quorum queue keeps the order of returned messages only among a few at a time.
const QUORUM_RETURN_BATCH = 16;

/** Letters that a reader holds, with their delivery tags. */
interface Page {
  readonly letters: Map<Packet, number>;
  readonly left: number;
  readonly remove: (tags: number[]) => Promise<number>;
}

/**
 * AMQP cannot read without taking: a reader holds each message unacked, and gives them all back at the end.
 * A second reader would see only the rest, so readers take turns.
 */
export class Browser {
  constructor(
    private readonly model: ChannelModel,
    private readonly topology: Topology,
  ) {}

  async *browse(queue: string): AsyncIterable<StoredPacket> {
    for await (const { letters, remove } of this.inTurn(queue, {}, () => this.read(queue, 1))) {
      for (const [packet, tag] of letters) yield { packet, remove: async () => void (await remove([tag])) };
    }
  }

  async *batches(
    queue: string,
    reading: BatchReading,
    store: (packet: Packet) => Promise<void>,
  ): AsyncIterable<StoredBatch> {
    for await (const { letters, remove, left } of this.inTurn(queue, reading, () => this.read(queue, COPIED_BATCH))) {
      yield batchOf(letters, copyingTaker(store, remove), left);
    }
  }

  /** Runs `steps` under the queue's lock. With a `signal`, it waits for the lock with no timeout. */
  async *inTurn<Step>(
    queue: string,
    { signal, onWait }: Partial<BatchReading>,
    steps: () => AsyncIterable<Step>,
  ): AsyncIterable<Step> {
    const { locks } = this.topology;
    if (!(await locks.take(queue, 0))) {
      onWait?.();
      if (!(await locks.take(queue, signal ? Infinity : LOCK_TIMEOUT, signal))) {
        throw new Error(`Another reader has held ${queue} for ${LOCK_TIMEOUT} ms. Try again when it has finished.`);
      }
    }
    try {
      yield* steps();
    } catch (error) {
      if (!isMissing(error)) throw explainRefusal(error as Error);
    } finally {
      await locks.release(queue);
    }
  }

  private async *read(queue: string, size: number): AsyncIterable<Page> {
    const channel = await this.model.createChannel();
    let open = true;
    const onClosed = (): void => void (open = false);
    channel.on('error', onClosed).on('close', onClosed);
    // Only the tags are kept, so that a long queue does not fill the memory.
    const held = new Set<number>();
    let removed = false;
    let readBefore = false;
    const remove = async (tags: number[]): Promise<number> => {
      const taken = tags.filter((tag) => held.delete(tag));
      removed ||= taken.length > 0;
      for (const deliveryTag of taken) channel.ack({ fields: { deliveryTag } } as Message);
      await count(channel, queue);
      return taken.length;
    };
    try {
      for (let left = await count(channel, queue); left > 0;) {
        const letters = new Map<Packet, number>();
        for (let bytes = 0; left > 0 && letters.size < size && bytes < READ_BYTES;) {
          const message = await channel.get(queue);
          left = message ? left - 1 : 0;
          if (!message) break;
          held.add(message.fields.deliveryTag);
          letters.set(deadLetterOf(message), message.fields.deliveryTag);
          readBefore = message.fields.redelivered;
          bytes += message.content.length;
        }
        if (letters.size > 0) yield { letters, left, remove };
      }
    } finally {
      if (open && removed) await this.topology.awaitAcks();
      if (open) {
        await giveBackInOrder(channel, queue, [...held, ...(readBefore ? await takeReturned(channel, queue) : [])]);
      }
      if (open) await channel.close();
    }
  }
}

async function count(channel: Channel, queue: string): Promise<number> {
  return (await channel.checkQueue(queue)).messageCount;
}

/** A quorum queue puts a returned message behind those returned earlier, so all of them must go round again. */
async function takeReturned(channel: Channel, queue: string): Promise<number[]> {
  const tags: number[] = [];
  for (;;) {
    const message = await channel.get(queue);
    if (message) tags.push(message.fields.deliveryTag);
    if (!message || !message.fields.redelivered) return tags;
  }
}

/** Waits for each batch to be back, since a quorum queue takes returns in its own time and the next reader counts. */
async function giveBackInOrder(channel: Channel, queue: string, tags: readonly number[]): Promise<void> {
  for (let start = 0; start < tags.length; start += QUORUM_RETURN_BATCH) {
    const batch = tags.slice(start, start + QUORUM_RETURN_BATCH);
    const expected = (await count(channel, queue)) + batch.length;
    for (const deliveryTag of batch) channel.nack({ fields: { deliveryTag } } as Message, false, true);
    // Bounded, because a purge meanwhile keeps the count from ever getting there.
    const deadline = performance.now() + RETURN_TIMEOUT;
    while ((await count(channel, queue)) < expected && performance.now() < deadline) await sleep(1);
  }
}
