import { LinkedList } from '../../util/linked-list.js';
import { MAX_TIMEOUT } from '../../util/timers.js';
import type { Connection, Intake, Packet, Queue, QueueStats, Receiver, StoredPacket } from '../transport.js';
import { copyPacket, type Loan, type MemoryQueue } from './memory-queue.js';
import { MemoryRaw } from './memory-raw.js';
import type { MemoryStore } from './memory-store.js';

const LISTENER_PREFETCH = 256;

export class MemoryConnection implements Connection {
  readonly raw = new MemoryRaw(() => this.store.exchanges, this.attach.bind(this));
  private readonly detachers = new Set<() => void>();
  private readonly unsettled = new LinkedList<Loan>();
  // An open connection keeps the process alive, as a socket would.
  private readonly keepAlive = setInterval(() => undefined, MAX_TIMEOUT);
  private closed = false;

  constructor(private readonly state: MemoryStore) {}

  private get store(): MemoryStore {
    if (this.closed) throw new Error('the connection is closed');
    return this.state;
  }

  async publish(topic: string, packet: Packet): Promise<void> {
    this.store.route(topic, packet);
  }

  async submit(topic: string, packet: Packet): Promise<void> {
    this.store.route(topic, packet);
    this.store.store({ topic }, packet);
  }

  async enqueue(queue: Queue, packet: Packet, delay?: number): Promise<void> {
    this.store.store(queue, packet, delay);
  }

  async listen(pattern: string, receiver: Receiver): Promise<Intake> {
    const queue = this.store.createQueue();
    this.store.bindings.add(pattern, queue);
    return this.attach(queue, LISTENER_PREFETCH, receiver, () => this.state.bindings.delete(queue));
  }

  async consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    return this.attach(this.store.declare(queue), prefetch, receiver);
  }

  async stats(queue: Queue): Promise<QueueStats> {
    if (queue.lane === 'dead') return { waiting: this.store.deadLane(queue).size, consumers: 0 };
    const found = this.store.find(queue);
    return { waiting: found?.waiting ?? 0, consumers: found?.consumers.length ?? 0 };
  }

  async *browse(queue: Queue): AsyncIterable<StoredPacket> {
    const lane = this.store.deadLane(queue);
    for (const packet of [...lane]) {
      if (lane.has(packet)) yield { packet: copyPacket(packet), remove: async () => void lane.delete(packet) };
    }
  }

  async purge(queue: Queue): Promise<number> {
    if (queue.lane !== 'dead') return this.store.find(queue)?.purge() ?? 0;
    const lane = this.store.deadLane(queue);
    const { size } = lane;
    lane.clear();
    return size;
  }

  async deleteQueue(queue: Queue): Promise<void> {
    this.store.delete(queue);
  }

  async ping(): Promise<void> {
    void this.store;
  }

  async close(): Promise<void> {
    this.destroy();
  }

  destroy(): void {
    this.closed = true;
    clearInterval(this.keepAlive);
    for (const detach of this.detachers) detach();
    for (const delivery of this.unsettled.toArray()) delivery.release();
  }

  private attach(queue: MemoryQueue, prefetch: number, receiver: Receiver, onDetach?: () => void): Intake {
    const consumer = { prefetch, receiver, unsettled: this.unsettled, held: 0 };
    const detach = (): void => {
      this.detachers.delete(detach);
      queue.detach(consumer);
      onDetach?.();
    };
    this.detachers.add(detach);
    queue.attach(consumer);
    return { stop: async () => detach() };
  }
}
