import Denque from 'denque';
import { drain } from '../../../util/drain.js';
import { PREFETCH_BYTES } from '../../../transport/kit/prefetch.js';
import type { Received } from '../frame-reader.js';
import { HeldMessage } from '../held.js';
import { unpackStored } from '../packets.js';
import { QueueReader } from '../queue-reader.js';

/** Matters only where the consumer's `max_ack_pending` was raised past it. */
const MAX_BUFFERED = 10_000;
const OVERFLOW_DELAY = 1_000;

/** Shares Python's consumer. The server pushes regardless of free slots, so the surplus waits here, kept alive. */
export class PushReader extends QueueReader {
  private readonly buffer = new Denque<HeldMessage>();
  private bufferedBytes = 0;
  /** What came while the buffer was full. These are set aside, and read from the stream when their turn comes. */
  private readonly overflow = new Denque<HeldMessage>();
  private isRefilling = false;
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
    for (const message of [...drain(this.buffer), ...drain(this.overflow)]) this.giveBack(message, false);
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
    this.hold(held);
    if (this.buffer.length + this.overflow.length >= MAX_BUFFERED) return this.nak(held, OVERFLOW_DELAY);
    if (this.bufferedBytes < PREFETCH_BYTES && this.overflow.length === 0) return this.addToBuffer(held);
    this.setAside(held);
    this.overflow.push(held);
  }

  private addToBuffer(message: HeldMessage): void {
    this.buffer.push(message);
    this.bufferedBytes += message.size;
    this.handOut();
  }

  private handOut(): void {
    while (this.buffer.length > 0 && this.room(this.buffer.length, this.bufferedBytes) > 0) {
      if (this.stopped || this.socket.failure) return;
      const message = this.buffer.shift()!;
      this.bufferedBytes -= message.size;
      this.sink.take(message, this);
    }
    if (this.overflow.length > 0 && !this.isRefilling) this.refill().catch((error: Error) => this.lose(error));
  }

  private async refill(): Promise<void> {
    this.isRefilling = true;
    while (this.overflow.length > 0 && this.bufferedBytes < PREFETCH_BYTES) {
      const { sequence } = this.overflow.peekFront()!.receipt;
      const stored = await this.js.readNext(this.durable.place, sequence);
      if (this.stopped) return;
      const message = this.overflow.shift()!;
      if (stored?.seq === sequence) {
        this.restore(message, unpackStored(stored).packet);
        this.addToBuffer(message);
      } else {
        this.letGo(message);
      }
    }
    this.isRefilling = false;
  }
}
