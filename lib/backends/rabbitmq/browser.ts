import { setTimeout as sleep } from 'node:timers/promises';
import type { Channel, ChannelModel, Message } from 'amqplib';
import type { StoredPacket } from '../../transport/connection.js';
import { explainRefusal, isMissing } from './faults.js';
import { deadLetterOf } from './packets.js';
import type { Topology } from './topology.js';

const LOCK_TIMEOUT = 30_000;
const RETURN_TIMEOUT = 2_000;
// A quorum queue keeps the order of returned messages only among a few at a time.
const QUORUM_RETURN_BATCH = 16;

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
    if (!(await this.topology.locks.take(queue, LOCK_TIMEOUT))) {
      throw new Error(`Another reader has held ${queue} for ${LOCK_TIMEOUT} ms. Try again when it has finished.`);
    }
    try {
      yield* this.read(queue);
    } catch (error) {
      if (!isMissing(error)) throw explainRefusal(error as Error);
    } finally {
      await this.topology.locks.release(queue);
    }
  }

  private async *read(queue: string): AsyncIterable<StoredPacket> {
    const channel = await this.model.createChannel();
    let open = true;
    const onClosed = (): void => void (open = false);
    channel.on('error', onClosed).on('close', onClosed);
    // Only the tags are kept, so that a long queue does not fill the memory.
    const held = new Set<number>();
    let removed = false;
    let readBefore = false;
    try {
      for (let left = await count(channel, queue); left > 0; left--) {
        const message = await channel.get(queue);
        if (!message) return;
        const tag = message.fields.deliveryTag;
        held.add(tag);
        readBefore = message.fields.redelivered;
        const remove = async (): Promise<void> => {
          if (!held.delete(tag)) return;
          removed = true;
          channel.ack(message);
          await count(channel, queue);
        };
        yield { packet: deadLetterOf(message), remove };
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
