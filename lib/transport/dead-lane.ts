import type { Connection, Inspection } from './connection.js';

/** The part of `Inspection` that dead letters need. */
export type DeadLane = Pick<Inspection, 'stats' | 'browse' | 'purge'>;

/** The connection of a built-in broker that can look into its dead letters, and into no other queue. */
export interface ConnectionWithDeadLane extends Connection {
  readonly deadLane: DeadLane;
}

export function deadLaneOf(connection: Connection): DeadLane | undefined {
  return connection.inspection ?? (connection as Partial<ConnectionWithDeadLane>).deadLane;
}
