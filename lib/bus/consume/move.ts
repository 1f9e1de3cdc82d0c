import type { Packet, Queue } from '../../transports/connection.js';
import type { Timers } from '../../util/timers.js';
import { BrokerError } from '../errors.js';
import type { Blocking } from '../link/blocking.js';
import type { Job } from './job.js';

/**
 * A job's next copy, on its way to the broker. It is sent only on the connection that delivered the job: once that is
 * lost the broker hands out the original again, and a copy would double it.
 */
export class Move {
  private sent: Promise<void> | undefined;
  private readonly dueAt: number;

  constructor(
    readonly job: Job,
    private readonly to: Queue,
    private readonly packet: Packet,
    private readonly timers: Timers,
    delay = 0,
  ) {
    this.dueAt = timers.now + delay;
  }

  get delayLeft(): number {
    return Math.max(Math.ceil(this.dueAt - this.timers.now), 0);
  }

  /** Rejects when the broker refuses it or blocks. A blocked write stays under way, so another call waits for that one. */
  async store(blocking: Blocking): Promise<void> {
    if (!blocking.active) this.sent ??= this.send();
    if (this.sent && (await blocking.race(this.sent))) return;
    this.job.hasStrayCopy ||= this.sent !== undefined;
    throw new BrokerError('the broker is full, and has paused publishing');
  }

  private send(): Promise<void> {
    const { to, packet, delayLeft } = this;
    const { connection } = this.job.session;
    const sent = delayLeft > 0 ? connection.delays!.enqueue(to, packet, delayLeft) : connection.enqueue(to, packet);
    sent.catch(() => (this.sent = undefined));
    return sent;
  }
}
