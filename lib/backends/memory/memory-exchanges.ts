import type { Packet, RawOutcome, RawSend, RawSource } from '../../transport/connection.js';
import { TopicRouter } from '../../transport/kit/topic-router.js';
import { copyPacket, type MemoryQueue } from './memory-queue.js';

interface NamedQueue {
  readonly queue: MemoryQueue;
  readonly durable: boolean;
  /** By exchange and key. */
  readonly bindings: Map<string, Binding>;
}

interface Binding {
  readonly exchange: string;
  readonly queue: MemoryQueue;
}

/** Named topic exchanges and their queues. Like amqppy's, each goes away with its last binding or consumer. */
export class MemoryExchanges {
  private readonly exchanges = new Map<string, TopicRouter<Binding>>();
  private readonly queues = new Map<string, NamedQueue>();

  constructor(private readonly createQueue: () => MemoryQueue) {}

  has(exchange: string): boolean {
    return exchange === '' || this.exchanges.has(exchange);
  }

  declare(name: string, durable = false): MemoryQueue {
    let named = this.queues.get(name);
    if (!named) this.queues.set(name, (named = { queue: this.createQueue(), durable, bindings: new Map() }));
    return named.queue;
  }

  bind(name: string, { exchange, key }: RawSource): void {
    const { queue, bindings } = this.queues.get(name)!;
    const id = JSON.stringify([exchange, key]);
    if (exchange === '' || bindings.has(id)) return;
    const router = this.exchanges.get(exchange) ?? new TopicRouter();
    const binding = { exchange, queue };
    this.exchanges.set(exchange, router);
    bindings.set(id, binding);
    router.add(key, binding);
  }

  dropIfUnused(name: string): void {
    const named = this.queues.get(name);
    if (!named || named.durable || named.queue.consumers.length > 0) return;
    this.queues.delete(name);
    for (const binding of named.bindings.values()) {
      const router = this.exchanges.get(binding.exchange)!;
      router.delete(binding);
      if (router.size === 0) this.exchanges.delete(binding.exchange);
    }
  }

  route({ exchange, key }: RawSend, packet: Packet): RawOutcome {
    if (!this.has(exchange)) return 'no-exchange';
    const matches = this.exchanges.get(exchange)?.match(key) ?? [this.queues.get(key) ?? []].flat();
    const queues = new Set(matches.map(({ queue }) => queue));
    for (const queue of queues) queue.push(key, copyPacket(packet));
    return queues.size > 0 ? 'routed' : 'unrouted';
  }
}
