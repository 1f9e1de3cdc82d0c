import Denque from 'denque';
import { MAX_WAITING_BYTES, MAX_WAITING_MESSAGES } from '../../config/limits.js';
import type { Log } from '../../transport/connection.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import type { Incoming } from './incoming.js';
import { CANCELLED, type Finish } from './outcome.js';

/** A message that waits in a step, and the callback for its outcome. `PlainPacket` says why it is a class. */
export class WaitingMessage {
  constructor(
    readonly incoming: Incoming,
    readonly done: Finish,
  ) {}
}

/** The messages that wait for a slot, oldest first. */
export class Backlog {
  private readonly line = new Denque<WaitingMessage>();
  private readonly warn: (text: () => string) => void;
  private bytes = 0;
  private dropped = 0;

  constructor(
    private readonly name: string,
    /** Whether the broker sends without regard to what is unsettled, so that only dropping bounds the line. */
    private readonly lossy: boolean,
    log: Log,
  ) {
    this.warn = throttledWarning(log);
  }

  get size(): number {
    return this.line.length;
  }

  /** Half way to dropping messages. */
  get crowded(): boolean {
    return this.isOver(0.5);
  }

  push(waiting: WaitingMessage): void {
    this.line.push(waiting);
    this.bytes += waiting.incoming.packet.body.length;
    while (this.size > 1 && this.isOver(1)) this.dropOldest();
  }

  shift(): WaitingMessage | undefined {
    const waiting = this.line.shift();
    if (waiting) this.bytes -= waiting.incoming.packet.body.length;
    return waiting;
  }

  /** Takes out those that match, and keeps the order of the rest. */
  take(matches: (incoming: Incoming) => boolean): WaitingMessage[] {
    const taken: WaitingMessage[] = [];
    for (let left = this.size; left > 0; left--) {
      const waiting = this.shift()!;
      if (matches(waiting.incoming)) taken.push(waiting);
      else this.push(waiting);
    }
    return taken;
  }

  private isOver(share: number): boolean {
    return this.lossy && (this.size > MAX_WAITING_MESSAGES * share || this.bytes > MAX_WAITING_BYTES * share);
  }

  private dropOldest(): void {
    this.shift()?.done(CANCELLED);
    this.dropped++;
    this.warn(
      () =>
        `${this.name} cannot keep up, and its oldest broadcasts are dropped (${this.dropped} so far). ` +
        'Raise its concurrency, or give it a group.',
    );
  }
}
