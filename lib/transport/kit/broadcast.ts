import type { Delivery, Packet } from '../connection.js';

/** A delivery of which the broker keeps nothing to settle. */
export class Broadcast implements Delivery {
  readonly redelivered = false;

  constructor(
    readonly topic: string,
    readonly packet: Packet,
  ) {}

  ack(): void {}

  release(): void {}
}
