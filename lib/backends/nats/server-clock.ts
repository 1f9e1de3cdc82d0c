import type { JetStream } from './jetstream.js';
import type { Place } from './names.js';

const TRUST_FOR = 60_000;

/** The server's time, which the delays run on. It is never ahead of the server, so that no packet is early. */
export class ServerClock {
  private offset = 0;
  private readAt = -Infinity;
  private reading: Promise<void> | undefined;

  constructor(
    private readonly js: JetStream,
    private readonly consumer: Place,
  ) {}

  get isSet(): boolean {
    return performance.now() - this.readAt < TRUST_FOR;
  }

  get now(): number {
    return performance.now() + this.offset;
  }

  /** Call it right after a delivery: the only time that NATS 2.9 reports is that of a consumer's last delivery. */
  set(): Promise<void> {
    return (this.reading ??= this.read().finally(() => (this.reading = undefined)));
  }

  private async read(): Promise<void> {
    const time = Date.parse(String((await this.js.consumerInfo(this.consumer))?.delivered.last_active));
    // A leader that has just taken over has delivered nothing yet.
    if (Number.isNaN(time)) throw new Error('the server tells no time');
    this.readAt = performance.now();
    this.offset = time - this.readAt;
  }
}
