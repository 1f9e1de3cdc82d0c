import { LinkedList } from '../../util/linked-list.js';
import { MAX_TIMEOUT } from '../../util/timers.js';
import type { JobsConnection } from '../../store/jobs.js';
import type { Store, StoreConnection } from '../../store/store.js';
import type { Delays, Intake, Packet, Queue, Receiver } from '../../transport/connection.js';
import { connectionClosed } from '../../transport/kit/socket-group.js';
import { LISTENER_PREFETCH } from '../../transport/kit/prefetch.js';
import { Inspector } from './inspector.js';
import { MemoryJobStore } from './jobs/job-store.js';
import type { MemoryDelivery, MemoryQueue } from './memory-queue.js';
import { MemoryRawAmqp } from './raw-amqp.js';
import type { BrokerState } from './broker-state.js';

export class MemoryConnection implements StoreConnection, JobsConnection {
  readonly delays: Delays = { enqueue: async (queue, packet, delay) => this.broker.store(queue, packet, delay) };
  readonly inspection = new Inspector(() => this.broker);
  readonly jobs = new MemoryJobStore(() => this.broker.jobsOf(this.prefix));
  readonly raw = new MemoryRawAmqp(() => this.broker.exchanges, this.attach.bind(this));
  private readonly detachers = new Set<() => void>();
  private readonly unsettled = new LinkedList<MemoryDelivery>();
  // An open connection keeps the process alive, as a socket would.
  private readonly keepAlive = setInterval(() => undefined, MAX_TIMEOUT);
  private isClosed = false;

  constructor(
    private readonly state: BrokerState,
    private readonly prefix: string,
  ) {}

  get store(): Store {
    return this.broker.shared;
  }

  private get broker(): BrokerState {
    if (this.isClosed) throw connectionClosed();
    return this.state;
  }

  async publish(topic: string, packet: Packet): Promise<void> {
    this.broker.route(topic, packet);
  }

  async submit(topic: string, packet: Packet): Promise<void> {
    this.broker.route(topic, packet);
    this.broker.store({ topic }, packet);
  }

  async enqueue(queue: Queue, packet: Packet): Promise<void> {
    this.broker.store(queue, packet);
  }

  async listen(pattern: string, receiver: Receiver): Promise<Intake> {
    const queue = this.broker.createQueue();
    this.broker.bindings.add(pattern, queue);
    return this.attach(queue, LISTENER_PREFETCH, receiver, () => this.state.bindings.delete(queue));
  }

  async consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake> {
    return this.attach(this.broker.declare(queue), prefetch, receiver);
  }

  async ping(): Promise<void> {
    void this.broker;
  }

  async close(): Promise<void> {
    this.destroy();
  }

  destroy(): void {
    this.isClosed = true;
    clearInterval(this.keepAlive);
    for (const detach of this.detachers) detach();
    for (const delivery of this.unsettled.toArray()) delivery.release();
  }

  private attach(queue: MemoryQueue, prefetch: number, receiver: Receiver, onDetach?: () => void): Intake {
    const consumer = { prefetch, receiver, unsettled: this.unsettled, held: 0, heldBytes: 0, lent: 0 };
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
