import { randomBytes } from 'node:crypto';
import type { IPublishPacket } from 'mqtt';
import { BrokerFault } from '../../transport/broker-fault.js';
import type { Packet, Queue, QueueStats, StoredPacket } from '../../transport/connection.js';
import type { DeadLane } from '../../transport/dead-lane.js';
import { NO_RETAINING } from './faults.js';
import { addressOf, deadTopic, queueAt } from './names.js';
import { packetOf } from './packets.js';
import type { MqttSocket, SocketEvents } from './socket.js';

const NO_BODY = new Uint8Array();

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
    return { waiting: (await this.topicsOf(queue)).length, consumers: 0 };
  }

  async purge(queue: Queue): Promise<number> {
    const topics = await this.topicsOf(queue);
    await Promise.all(topics.map((topic) => this.remove(topic)));
    return topics.length;
  }

  /** Letters come in no order, so their names are sorted first. Then one body at a time is in memory. */
  async *browse(queue: Queue, offset = 0): AsyncIterable<StoredPacket> {
    const topics = (await this.topicsOf(queue)).slice(offset);
    if (topics.length === 0) return;
    const reader = this.openReader();
    try {
      for (const topic of topics) {
        const [packet] = await reader.read([topic], packetOf);
        if (packet) yield { packet, remove: () => this.remove(topic) };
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
  private async topicsOf(queue: Queue): Promise<string[]> {
    const byKey = queueAt(addressOf({ topic: queue.topic, group: queue.group }));
    const filters = new Set([queue, byKey].map((each) => `${deadTopic(each)}/+`));
    const reader = this.openReader();
    try {
      const topics = await reader.read([...filters], ({ topic }) => topic);
      return topics.sort((a, b) => (nameIn(a) < nameIn(b) ? -1 : 1));
    } finally {
      this.closeReader(reader);
    }
  }

  private remove(topic: string): Promise<void> {
    return this.main.publish(topic, { body: NO_BODY }, { retained: true });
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

/** A connection of its own, so that a long list holds up no broadcast. */
class RetainedReader {
  readonly socket: MqttSocket;
  private onRetained: ((message: IPublishPacket) => void) | undefined;

  constructor(openSocket: (events: SocketEvents) => MqttSocket) {
    this.socket = openSocket({
      message: (message) => {
        if (message.qos > 0) this.socket.ack(message.messageId!);
        if (message.retain) this.onRetained?.(message);
      },
      lost: () => undefined,
    });
  }

  /**
   * MQTT does not mark the last retained message. Each ack lets the broker send more, so this reads until a ping brings
   * none.
   */
  async read<T>(filters: string[], pick: (message: IPublishPacket) => T): Promise<T[]> {
    const found: T[] = [];
    this.onRetained = (message) => found.push(pick(message));
    await this.socket.opened;
    await this.socket.subscribe(filters, 1, true);
    let before: number;
    do {
      before = found.length;
      await this.socket.ping();
    } while (found.length > before);
    await this.socket.unsubscribe(filters);
    return found;
  }
}

/** Sorts by age. A message's id would not do, as two letters may have the same. */
function newName(): string {
  lettersKept = (lettersKept + 1) % 1_000_000;
  return `${Date.now()}-${String(lettersKept).padStart(6, '0')}-${randomBytes(4).toString('hex')}`;
}

function nameIn(topic: string): string {
  return topic.slice(topic.lastIndexOf('/'));
}
