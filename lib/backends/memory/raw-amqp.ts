import { randomUUID } from 'node:crypto';
import type { Intake, Packet, RawAmqp, RawOutcome, RawSend, RawSource, Receiver } from '../../transport/connection.js';
import type { MemoryExchanges } from './memory-exchanges.js';
import type { MemoryQueue } from './memory-queue.js';

type Attach = (queue: MemoryQueue, prefetch: number, receiver: Receiver, onDetach: () => void) => Intake;

export class MemoryRawAmqp implements RawAmqp {
  private readonly replyQueue = `amq.gen-${randomUUID()}`;

  constructor(
    /** Throws once the connection is closed. */
    private readonly exchanges: () => MemoryExchanges,
    private readonly attach: Attach,
  ) {}

  async publish(target: RawSend, packet: Packet): Promise<RawOutcome> {
    return this.exchanges().route(target, packet);
  }

  async consume(source: RawSource, prefetch: number, receiver: Receiver): Promise<Intake> {
    const exchanges = this.exchanges();
    const name = source.queue ?? `amq.gen-${randomUUID()}`;
    const queue = exchanges.declare(name, source.durable);
    exchanges.bind(name, source);
    return this.attach(queue, prefetch, receiver, () => exchanges.dropIfUnused(name));
  }

  openReplies(receiver: Receiver): Promise<Intake> {
    return this.consume({ exchange: '', key: '', queue: this.replyQueue }, Infinity, receiver);
  }

  async request(target: RawSend, packet: Packet): Promise<RawOutcome> {
    const exchanges = this.exchanges();
    if (!exchanges.has(target.exchange)) return 'no-exchange';
    exchanges.bind(this.replyQueue, { exchange: target.exchange, key: this.replyQueue });
    return exchanges.route(target, { ...packet, replyTo: this.replyQueue });
  }
}
