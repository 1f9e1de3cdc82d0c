import { randomUUID } from 'node:crypto';
import { queueName } from '../../transport/queue-name.js';
import { Timers } from '../../util/timers.js';
import { TopicRouter } from '../../transport/kit/topic-router.js';
import type { Packet, Queue } from '../../transport/connection.js';
import { STATE, type MemoryBroker } from '../memory-broker.js';
import { PrefixJobs } from './jobs/prefix-jobs.js';
import { MemoryExchanges } from './memory-exchanges.js';
import { copyPacket, MemoryQueue, nextArrival } from './memory-queue.js';
import { MemoryStore } from './store.js';

/** The state of an in-memory broker: what outlives a connection. */
export class BrokerState {
  readonly timers = new Timers();
  readonly shared = new MemoryStore(this.timers);
  /** Listeners' queues and groups' queues, by the topics that feed them. */
  readonly bindings = new TopicRouter<MemoryQueue>();
  readonly exchanges = new MemoryExchanges(() => this.createQueue());
  private readonly queues = new Map<string, MemoryQueue>();
  private readonly deadLanes = new Map<string, Map<Packet, number>>();
  private readonly jobsByPrefix = new Map<string, PrefixJobs>();
  private readonly due = new Set<MemoryQueue>();

  /** Whether something is on its way to a consumer. */
  get dispatching(): boolean {
    return this.due.size > 0;
  }

  get queueNames(): Iterable<string> {
    return this.queues.keys();
  }

  get deadLaneNames(): Iterable<string> {
    return this.deadLanes.keys();
  }

  jobsOf(prefix: string): PrefixJobs {
    if (!this.jobsByPrefix.has(prefix)) this.jobsByPrefix.set(prefix, new PrefixJobs(this.timers));
    return this.jobsByPrefix.get(prefix)!;
  }

  createQueue(): MemoryQueue {
    return new MemoryQueue((queue) => this.schedule(queue));
  }

  find(queue: Queue): MemoryQueue | undefined {
    return this.queues.get(queueName(queue));
  }

  declare(queue: Queue): MemoryQueue {
    let found = this.find(queue);
    if (!found) {
      this.queues.set(queueName(queue), (found = this.createQueue()));
      if (queue.group !== undefined && !queue.lane) this.bindings.add(queue.topic, found);
    }
    return found;
  }

  /** Dead letters are browsed and never consumed, so they need no dispatching queue. A lane maps each to its arrival. */
  deadLane(queue: Queue): Map<Packet, number> {
    let lane = this.deadLanes.get(queueName(queue));
    if (!lane) this.deadLanes.set(queueName(queue), (lane = new Map<Packet, number>()));
    return lane;
  }

  route(topic: string, packet: Packet): void {
    const queues = this.bindings.match(topic);
    if (queues.length === 0) return;
    const stored = storedCopy(packet);
    for (const queue of queues) queue.push(topic, stored);
  }

  store(queue: Queue, packet: Packet, delay = 0): void {
    const stored = storedCopy(packet);
    if (queue.lane === 'dead') {
      this.deadLane(queue).set(stored, nextArrival());
      return;
    }
    const target = this.declare(queue);
    if (delay <= 0) return target.push(queue.topic, stored);
    target.delayed++;
    this.timers.after(delay, () => {
      target.delayed--;
      target.push(queue.topic, stored);
    });
  }

  delete(queue: Queue): void {
    const name = queueName(queue);
    const found = this.queues.get(name);
    this.deadLanes.delete(name);
    this.queues.delete(name);
    if (!found) return;
    this.bindings.delete(found);
    for (const { receiver } of found.consumers.splice(0)) receiver.lost(new Error(`the queue ${name} was deleted`));
  }

  private schedule(queue: MemoryQueue): void {
    if (queue.waiting === 0 || queue.consumers.length === 0) return;
    if (this.due.size === 0) setImmediate(() => this.dispatch());
    this.due.add(queue);
  }

  private dispatch(): void {
    const queues = [...this.due];
    this.due.clear();
    for (const queue of queues) queue.dispatch();
  }
}

export function stateOf(broker: MemoryBroker): BrokerState {
  const holder = Reflect.get(broker, STATE) as { state?: BrokerState };
  return (holder.state ??= new BrokerState());
}

function storedCopy(packet: Packet): Packet {
  return copyPacket({ ...packet, messageId: packet.messageId || randomUUID() });
}
