import type { Packet, Queue } from '../../transport/connection.js';
import type { Wrapper } from '../../util/chain.js';
import { Header, withHeaders } from '../envelope.js';
import type { Job } from './incoming.js';
import type { RepeatableWrite } from './repeatable-write.js';

/** What is to become of a job. Steps decide it, and only the settler acts on it. */
export type Outcome = Done | Retry | Dead | GiveBack;

export interface Done {
  readonly kind: 'done';
  /** What the handler returned. */
  readonly value: unknown;
  /** Its result, where the broker has not taken that yet. The ack waits for it. */
  readonly unsent?: RepeatableWrite;
}

/** It goes through the pipeline again, as `packet`. */
export interface Retry {
  readonly kind: 'retry';
  readonly packet: Packet;
  readonly delay: number;
  readonly lane?: Queue['lane'];
  /** It waits in this process, and keeps its place in the prefetch. */
  readonly staysHere?: boolean;
}

/** It goes back to its queue, as it is. */
export interface GiveBack {
  readonly kind: 'give back';
  /** It goes before those that wait there, though the broker then flags it as redelivered. */
  readonly keepsPlace?: boolean;
}

/** It has failed for good, unless a step further out makes a retry of it. */
export interface Dead {
  readonly kind: 'dead';
  readonly error: unknown;
  /** Steps add what must happen once the failure is final, and its dead letter is stored. One may give a result that is unsent. */
  readonly reports: (() => unknown)[];
}

/**
 * Takes a job to its outcome, and calls `done` with it exactly once, at once or later. It never throws: a failure is
 * an outcome too. A promise for each step would cost a tenth of the throughput.
 */
export type Process = (job: Job, done: (outcome: Outcome) => void) => void;

export type Step = Wrapper<Process>;

export const SKIPPED: Outcome = { kind: 'done', value: undefined };
export const GIVE_BACK: Outcome = { kind: 'give back' };

export function dead(error: unknown): Dead {
  return { kind: 'dead', error, reports: [] };
}

/** A worker has taken it and lived, so neither the caller's deadline nor earlier losses count any more. */
export function retryAs(job: Job, attempt: number, delay: number): Retry {
  const packet = withHeaders(job.packet, {
    [Header.attempt]: attempt,
    [Header.deadline]: undefined,
    [Header.turn]: undefined,
    [Header.losses]: undefined,
    [Header.lostAt]: undefined,
  });
  return { kind: 'retry', packet, delay };
}

/** A step that only wants to hear of the jobs that fail for good. */
export function onDead(report: (job: Job, error: unknown) => unknown): Step {
  return (next) => (job, done) =>
    next(job, (outcome) => {
      if (outcome.kind === 'dead') outcome.reports.push(() => report(job, outcome.error));
      done(outcome);
    });
}
