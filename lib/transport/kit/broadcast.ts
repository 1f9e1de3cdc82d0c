import type { Delivery, Packet } from '../connection.js';

/** A delivery that the broker does not track, so settling it does nothing. */
export class Broadcast implements Delivery {
  readonly redelivered = false;

  constructor(
    readonly topic: string,
    readonly packet: Packet,
  ) {}

  ack(): void {}

  release(): void {}
}
