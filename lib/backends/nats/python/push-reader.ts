import Denque from 'denque';
import { drain } from '../../../util/drain.js';
import type { Received } from '../frame-reader.js';
import { HeldMessage } from '../held.js';
import { QueueReader } from '../queue-reader.js';

/** Matters only where the consumer's `max_ack_pending` was raised past it. */
const MAX_BUFFERED = 10_000;
const OVERFLOW_DELAY = 1_000;

/** Shares Python's consumer. The server pushes regardless of free slots, so the surplus waits here, kept alive. */
export class PushReader extends QueueReader {
  private readonly buffer = new Denque<HeldMessage>();
  private scheduled = false;

  start(): void {
    const { deliver_subject: subject, deliver_group: group } = this.durable.info.config;
    this.subscription = this.socket.subscribe(
      subject!,
      (message) => this.receive(message),
      (error) => this.lose(error),
      group,
    );
  }

  protected slotFreed(): void {
    if (this.scheduled || this.buffer.length === 0) return;
    this.scheduled = true;
    // Never from inside an ack, whose caller does not expect a delivery.
    queueMicrotask(() => {
      this.scheduled = false;
      this.handOut();
    });
  }

  /** No pull would fail here, so only asking shows that the consumer is gone. */
  protected isOverdue(): boolean {
    return !this.stopped && ++this.quiet > this.socket.ticksIn(this.socket.settings.lease);
  }

  protected async consumerFound(): Promise<void> {
    this.handOut();
  }

  protected override async stopReading(): Promise<void> {
    await super.stopReading();
    for (const message of drain(this.buffer)) this.giveBack(message, false);
    await this.returned();
  }

  private receive(message: Received): void {
    this.quiet = 0;
    if (!message.reply.startsWith('$JS.ACK.')) {
      // A heartbeat, or flow control that wants an answer.
      if (message.reply) this.socket.send(message.reply);
      return;
    }
    const held = new HeldMessage(message);
    if (this.isStale(held)) return;
    this.held.add(held);
    if (this.buffer.length >= MAX_BUFFERED) return this.refuse(held, OVERFLOW_DELAY);
    this.buffer.push(held);
    this.handOut();
  }

  private handOut(): void {
    while (this.buffer.length > 0 && this.slotsTaken - this.buffer.length < this.prefetch) {
      if (this.stopped || this.socket.failure) return;
      this.sink.take(this.buffer.shift()!, this);
    }
  }
}
