import { setTimeout as sleep } from 'node:timers/promises';
import type { Sockets } from './sockets.js';

const POLL = 1_000;
/** Far longer than a sound standby takes to answer, and shorter than a command waits for its connection. */
const IS_STUCK = `SELECT FROM pg_stat_activity
  WHERE pid = $1 AND wait_event = 'SyncRep' AND clock_timestamp() - query_start > interval '1.5 s'`;

/**
 * Whether `commits`, which run on the server process `pid`, wait for a synchronous standby. That would look like a
 * server that is down. It ends such a process, which outlives its socket and would use up one more connection each time.
 */
export async function waitsForStandby(commits: Promise<unknown>, { slow }: Sockets, pid: string): Promise<boolean> {
  const ended = Promise.allSettled([commits]);
  while (!(await Promise.race([ended, sleep(POLL, false, { ref: false })]))) {
    if ((await slow.query(IS_STUCK, [pid])).length === 0) continue;
    // All our sockets end with that one, so the answer may not arrive.
    await Promise.allSettled([slow.query('SELECT pg_terminate_backend($1)', [pid])]);
    return true;
  }
  return false;
}
