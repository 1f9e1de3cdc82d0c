import type { Packet, Queue } from '../../transport/connection.js';
import type { RepeatableWrite } from './repeatable-write.js';

/** What has happened to a message in this worker. Steps decide it, and only the settler acts on it. */
export type Outcome = Done | Retry | Deferred | Skipped | Cancelled | Dead;

/** Its handler has succeeded. */
export interface Done {
  readonly kind: 'done';
  /** What the handler returned. */
  readonly value: unknown;
  /** The handler only watched, and leaves the answer to another subscriber. */
  readonly isSilent?: boolean;
  /** Its result, where the broker has not taken that yet. The ack waits for it. */
  readonly unsent?: RepeatableWrite | undefined;
}

/** An attempt has failed, and the next follows after `delay`, as `packet`. */
export interface Retry {
  readonly kind: 'retry';
  readonly error: unknown;
  readonly packet: Packet;
  readonly delay: number;
}

/** Its time has not come. It comes again after `delay`, as `packet`, with no attempt spent. */
export interface Deferred {
  readonly kind: 'deferred';
  readonly packet: Packet;
  readonly delay: number;
  readonly lane?: Queue['lane'];
  /** It waits in this process, and keeps its place in the prefetch. */
  readonly staysHere?: boolean;
  /** Called if a stop or a pause ends its wait in this process. */
  readonly onCancelled?: (() => void) | undefined;
}

/** It needs no run, so it is acked and nobody is told, not even a requester. */
interface Skipped {
  readonly kind: 'skipped';
  /** The result of an earlier run, where the broker has not taken that yet. The ack waits for it. */
  readonly unsent?: RepeatableWrite | undefined;
}

/** A stop, a pause or a lost connection has called it off here. It goes back to its queue as it is. */
interface Cancelled {
  readonly kind: 'cancelled';
  /** It goes before those that wait there, though the broker then flags it as redelivered. */
  readonly keepsPlace?: boolean;
}

/** It has failed for good, unless a step further out makes a retry of it. */
export interface Dead {
  readonly kind: 'dead';
  readonly error: unknown;
  /** Its bytes are too many, or not of its type. */
  readonly isUnreadable?: boolean;
  /** What steps want done once the dead letter is stored. One may resolve to a result that the broker has not taken. */
  readonly reports: (() => unknown)[];
}

export type Finish = (outcome: Outcome) => void;

export const SKIPPED: Skipped = { kind: 'skipped' };
export const CANCELLED: Cancelled = { kind: 'cancelled' };

export function dead(error: unknown): Dead {
  return { kind: 'dead', error, reports: [] };
}

/** For a task that has lost more workers than `maxRedeliveries` allows. */
export function deadOfLosses(losses: number, maxLosses: number): Dead {
  return dead(new Error(`Its worker was lost ${losses} times, and maxRedeliveries is ${maxLosses}`));
}
