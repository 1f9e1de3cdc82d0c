import { setTimeout as sleep } from 'node:timers/promises';
import type { Queue } from '../../transports/transport.js';
import type { Job } from './job.js';

const DEFAULT_MAX_REDELIVERIES = 5;

/** Time for suspects that arrived together to go back to the broker, before one of them may kill the process. */
const CLEARING_TIME = 250;

/**
 * Tells a task that kills its worker from those that only sat beside it. Half way to `maxRedeliveries` a task moves
 * to its queue's suspect lane. A process holds one suspect at a time, so further losses are that task's own.
 */
export class Quarantine {
  readonly maxLosses: number;
  private readonly suspectAfter: number;
  private readonly moves = new Set<Promise<unknown>>();
  private occupied = false;

  constructor(maxRedeliveries: number | undefined) {
    this.maxLosses = maxRedeliveries ?? DEFAULT_MAX_REDELIVERIES;
    this.suspectAfter = Math.ceil(this.maxLosses / 2);
  }

  /** Where a task goes that has lost this many workers. Only a loss in the suspect lane can make it a dead letter. */
  laneAfter(losses: number, from: Queue): Queue['lane'] {
    if (from.lane === 'suspect') return losses > this.maxLosses ? 'dead' : 'suspect';
    return losses >= this.suspectAfter ? 'suspect' : undefined;
  }

  /** Returns false while another suspect is in this process. */
  enter(job: Job): boolean {
    if (this.occupied) return false;
    this.occupied = true;
    job.onDone = () => (this.occupied = false);
    return true;
  }

  /** Notes a packet on its way back to the broker, which a crash now would count as lost again. */
  track<T>(move: Promise<T>): Promise<T> {
    this.moves.add(move);
    return move.finally(() => this.moves.delete(move));
  }

  /** Resolves when a suspect may start without taking others down with it. */
  async cleared(losses: number): Promise<void> {
    const dangerous = losses > this.suspectAfter || losses >= this.maxLosses;
    if (dangerous) await sleep(CLEARING_TIME);
    await Promise.allSettled(this.moves);
    // Their acks leave on a later turn of the event loop.
    if (dangerous) await sleep(CLEARING_TIME / 5);
  }
}
