import type { Inspection, Queue, QueueCounts, QueueStats, StoredPacket } from '../../transport/connection.js';
import { groupsAmong } from '../../transport/queue-name.js';
import { copyPacket } from './memory-queue.js';
import type { BrokerState } from './broker-state.js';

/** Counts, reads and empties queues without consuming from them. */
export class Inspector implements Inspection {
  /** `broker` throws once the connection is closed. */
  constructor(private readonly broker: () => BrokerState) {}

  async stats(queue: Queue): Promise<QueueStats> {
    if (queue.lane === 'dead') return { waiting: this.broker().deadLane(queue).size, consumers: 0 };
    const found = this.broker().find(queue);
    return { waiting: found?.waiting ?? 0, consumers: found?.consumers.length ?? 0 };
  }

  async counts(queue: Queue): Promise<QueueCounts> {
    const { running = 0, delayed = 0 } = this.broker().find(queue) ?? {};
    return { running, delayed };
  }

  async groups(topics: readonly string[]): Promise<Queue[]> {
    return groupsAmong(this.broker().queueNames, topics);
  }

  async *browse(queue: Queue, offset = 0): AsyncIterable<StoredPacket> {
    const lane = this.broker().deadLane(queue);
    for (const packet of [...lane].slice(offset)) {
      if (lane.has(packet)) yield { packet: copyPacket(packet), remove: async () => void lane.delete(packet) };
    }
  }

  async purge(queue: Queue): Promise<number> {
    if (queue.lane !== 'dead') return this.broker().find(queue)?.purge() ?? 0;
    const lane = this.broker().deadLane(queue);
    const { size } = lane;
    lane.clear();
    return size;
  }

  async delete(queue: Queue): Promise<void> {
    this.broker().delete(queue);
  }
}
