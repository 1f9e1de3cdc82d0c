import type { Delivery, Packet } from '../connection.js';
import type { LeaseClock } from './lease-clock.js';

/** A delivery that its reader holds under a lease, and settles later, together with others. */
export abstract class LeasedDelivery implements Delivery {
  private state: 'running' | 'parked' | 'settled' = 'running';
  private readonly lapses: number;

  constructor(
    readonly topic: string,
    readonly packet: Packet,
    readonly redelivered: boolean,
    private readonly lease: LeaseClock,
  ) {
    this.lapses = lease.lapses;
  }

  get expired(): boolean {
    return this.lease.lapses !== this.lapses;
  }

  ack(): void {
    this.settleOnce(true);
  }

  release(): void {
    this.settleOnce(false);
  }

  park(): void {
    if (this.state !== 'running') return;
    this.state = 'parked';
    this.freeSlot();
  }

  protected abstract freeSlot(): void;

  protected abstract settle(isFinished: boolean): void;

  private settleOnce(isFinished: boolean): void {
    if (this.state === 'settled') return;
    this.park();
    this.state = 'settled';
    this.settle(isFinished);
  }
}
