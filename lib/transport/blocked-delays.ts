import type { Connection, Queue } from './connection.js';

/** One of the broker's own queues, which holds delayed messages past their time. */
export interface BlockedDelay {
  readonly name: string;
  readonly count: number;
}

/** Both methods cover the delay queues that all apps share, and those that lead to these destinations alone. */
export interface DelayCare {
  /** Counts all that each blocked queue holds. */
  find(destinations: readonly Queue[]): Promise<BlockedDelay[]>;
  /** Passes on what is overdue, and counts that. The broker then passes on the rest. */
  mend(destinations: readonly Queue[]): Promise<BlockedDelay[]>;
}

/** Only a built-in broker whose delays can be blocked has it. */
export function delayCareOf(connection: Connection): DelayCare | undefined {
  return (connection as { delayCare?: DelayCare }).delayCare;
}
