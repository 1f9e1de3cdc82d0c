import { setTimeout as sleep } from 'node:timers/promises';
import type { Sockets } from './sockets.js';

/** Far more than a sound standby takes to answer, and less than a command waits for its connection. */
const PATIENCE = 2_000;

/**
 * Whether `commits`, which run on the server process `pid`, wait for a synchronous standby. That would look like a
 * server that is down. It ends such a process, which outlives its socket and would use up one more connection each time.
 */
export async function waitsForStandby(commits: Promise<unknown>, { slow }: Sockets, pid: string): Promise<boolean> {
  const isInTime = await Promise.race([Promise.allSettled([commits]), sleep(PATIENCE, false, { ref: false })]);
  if (isInTime) return false;
  const waiting = await slow.query(`SELECT FROM pg_stat_activity WHERE pid = $1 AND wait_event = 'SyncRep'`, [pid]);
  if (waiting.length === 0) return false;
  // All our sockets end with that one, so the answer may not arrive.
  await Promise.allSettled([slow.query('SELECT pg_terminate_backend($1)', [pid])]);
  return true;
}
