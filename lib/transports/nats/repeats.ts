import type { Msg } from '@nats-io/transport-node';
import { receiptOf } from './packets.js';

/**
 * While the event loop is blocked no lease is renewed, so the server sends this very reader its own messages again.
 * They are read once the loop is free, when the first delivery is still held, or has only just been acked.
 */
export class Repeats {
  private readonly acked = new Set<number>();
  private tickedAt = performance.now();
  /** Until when repeats may still be on their way. */
  private wary = -Infinity;

  constructor(private readonly lease: number) {}

  tick(): void {
    if (!this.isWary()) this.acked.clear();
    this.tickedAt = performance.now();
  }

  noteAck(message: Msg): void {
    if (this.isWary()) this.acked.add(receiptOf(message).sequence);
  }

  includes(message: Msg, held: Iterable<Msg>): boolean {
    if (!this.isWary()) return false;
    const { redelivered, sequence } = receiptOf(message);
    if (!redelivered) return false;
    return this.acked.has(sequence) || [...held].some((other) => receiptOf(other).sequence === sequence);
  }

  private isWary(): boolean {
    const now = performance.now();
    if (now - this.tickedAt > this.lease / 2) this.wary = now + this.lease;
    return now < this.wary;
  }
}
