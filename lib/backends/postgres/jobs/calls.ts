import { setTimeout as sleep } from 'node:timers/promises';
import { BrokerFault } from '../../../transport/broker-fault.js';
import type { Socket } from '../socket.js';
import type { Sockets } from '../sockets.js';
import type { Wakeups } from '../wakeups.js';
import type { Operation } from './sql/routines.js';
import type { StartRequest } from './starts.js';

/** In milliseconds. Once the delay has grown past `brief`, the call moves to the slow socket. */
const RETRY_DELAY = { first: 10, brief: 50, longest: 500 };

export interface Call extends Partial<Pick<StartRequest, 'jobs' | 'bytes'>> {
  readonly operation: Operation;
  readonly asked: object;
}

/** Runs the routines of jobs, each in one round trip and a transaction of its own. */
export class JobCalls {
  constructor(
    readonly sockets: Sockets,
    readonly wakeups: Wakeups,
    /** Why nothing may be stored. */
    private readonly refusal: string | undefined,
  ) {}

  /** While the app's transaction holds a row that it needs, it waits here, so that the socket stays free for others. */
  async run<Answer>(socket: Socket, call: Call): Promise<Answer> {
    for (let delay = RETRY_DELAY.first; ; delay = Math.min(delay * 2, RETRY_DELAY.longest)) {
      // Calls that wait for long must not take time from publishing and other starts.
      const answer = await this.tryOnce<Answer>(delay > RETRY_DELAY.brief ? this.sockets.slow : socket, call);
      if (answer !== undefined) return answer;
      // Two starts may be in each other's way, and must not come back together.
      await sleep(delay * (0.5 + Math.random()));
      this.sockets.checkOpen();
    }
  }

  /** Resolves to `undefined` where `run` would wait. */
  async tryOnce<Answer>(socket: Socket, { operation, asked, jobs, bytes }: Call): Promise<Answer | undefined> {
    if (this.refusal) throw new BrokerFault(this.refusal);
    const values = [operation, JSON.stringify(asked), jobs, bytes];
    const [row] = await socket.query(`CALL ${this.sockets.schema}.call_jobs($1, $2, $3, $4, NULL)`, values);
    if (row![0] === null) return undefined;
    const answer = JSON.parse(row![0]!) as Answer & { woken?: string[] | null };
    for (const queue of answer.woken ?? (asked as { queues?: string[] }).queues ?? []) this.wakeups.announced(queue, 0);
    return answer;
  }
}
