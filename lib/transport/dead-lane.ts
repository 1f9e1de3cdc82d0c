import type { Connection, Headers, Inspection, Queue } from './connection.js';

/** The part of `Inspection` that dead letters need. */
export type DeadLane = Pick<Inspection, 'queues' | 'stats' | 'browse' | 'purge' | 'mark' | 'batches'>;

/** `stats` rejects with it on a broker that cannot count a lane while someone reads it. */
export class LaneBusy extends Error {}

/** The connection of a built-in broker that can look into its dead letters, and into no other queue. */
export interface ConnectionWithDeadLane extends Connection {
  readonly deadLane: DeadLane;
}

export function deadLaneOf(connection: Connection): DeadLane | undefined {
  return connection.inspection ?? (connection as Partial<ConnectionWithDeadLane>).deadLane;
}

/** `undefined` while a reader keeps the broker from counting. */
export async function countDeadLetters(lane: Pick<DeadLane, 'stats'>, queue: Queue): Promise<number | undefined> {
  try {
    return (await lane.stats({ ...queue, lane: 'dead' })).waiting;
  } catch (error) {
    if (error instanceof LaneBusy) return undefined;
    throw error;
  }
}

/** Why and when a dead letter failed. They are stored with it, so their meaning must never change. */
export const FailureHeader = { reason: 'pb-reason', failedAt: 'pb-failed-at' } as const;

/** The headers that a worker gives a dead letter, for one that a transport or its broker has made. */
export function failureHeaders(reason: string, failedAt: number): Headers {
  return { [FailureHeader.reason]: reason, [FailureHeader.failedAt]: String(failedAt) };
}
