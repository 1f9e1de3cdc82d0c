import { isBrokerFault } from '../../transport/broker-fault.js';
import { BrokerError, ConnectionError } from '../../errors.js';
import type { Blocking } from '../link/blocking.js';

/** How long a write that the broker would not take waits before it is offered again. */
export const OFFER_INTERVAL = 2_000;

/** A write that a worker offers until the broker takes it. */
export class RepeatableWrite {
  private sent: Promise<void> | undefined;

  constructor(
    private readonly send: () => Promise<void>,
    /** What it holds beyond its message's own packet. */
    readonly bytes = 0,
  ) {}

  /** It has left this process, and may still arrive. */
  get isUnderWay(): boolean {
    return this.sent !== undefined;
  }

  /** Rejects when the broker refuses it or blocks. A blocked write stays under way, so another call waits for that one. */
  async offer(blocking: Blocking): Promise<void> {
    if (!blocking.active && !this.sent) {
      this.sent = this.send();
      this.sent.catch(() => (this.sent = undefined));
    }
    if (this.sent && (await blocking.race(this.sent))) return;
    throw new BrokerError('the broker is full, and has paused publishing');
  }
}

/** Whether a later offer can succeed: the broker is full or away, and does not deny or reject this write as such. */
export function mayPass(error: unknown): boolean {
  return error instanceof ConnectionError || (error instanceof BrokerError && !isBrokerFault(error.cause));
}
