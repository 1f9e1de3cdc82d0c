import { DEFAULT_MAX_REDELIVERIES } from '../../config/limits.js';
import type { Queue } from '../../transport/connection.js';

/**
 * Tells a task that kills its worker from those that only sat beside it. Half way to `maxRedeliveries` a task moves
 * to its queue's suspect lane. A process holds one suspect at a time, so further losses are that task's own.
 */
export class Quarantine {
  readonly maxLosses: number;
  /** Whether a suspect is in this process. */
  occupied = false;
  private readonly suspectAfter: number;

  constructor(maxRedeliveries: number | undefined) {
    this.maxLosses = maxRedeliveries ?? DEFAULT_MAX_REDELIVERIES;
    this.suspectAfter = Math.ceil(this.maxLosses / 2);
  }

  /** Whether one loss is enough to make a task a suspect. */
  get isStrict(): boolean {
    return this.suspectAfter <= 1;
  }

  /** Where a task goes that has lost this many workers. Only a loss in the suspect lane can make it a dead letter. */
  laneAfter(losses: number, from: Queue): Queue['lane'] {
    if (from.lane === 'suspect') return losses > this.maxLosses ? 'dead' : 'suspect';
    return losses >= this.suspectAfter ? 'suspect' : undefined;
  }

  /** Whether it has killed a worker while it was the only suspect there, or has no loss left to spare. */
  isDangerous(losses: number): boolean {
    return losses > this.suspectAfter || losses >= this.maxLosses;
  }
}
