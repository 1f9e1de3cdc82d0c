import type { Job } from './incoming.js';
import { GIVE_BACK, type Outcome, type Process } from './outcome.js';

/** Ends the waits of jobs that have not started, when a subscription stops or is paused. */
export class WindDown {
  /** Whether the subscription has stopped, so that no new wait may begin. */
  isStopped = true;
  private readonly listeners = new Map<object, () => void>();

  /** Calls back at most once. The function that it returns stops listening, and tells whether that was in time. */
  listen(waiter: object, listener: () => void): () => boolean {
    this.listeners.set(waiter, listener);
    return () => this.listeners.get(waiter) === listener && this.listeners.delete(waiter);
  }

  /**
   * Passes a job on after a wait, unless that resolves to an outcome. A stop or a pause gives the job back at once:
   * one still held when the connection closes counts as lost.
   */
  passOnAfter(
    wait: (job: Job) => Promise<Outcome | void>,
    next: Process,
    job: Job,
    done: (outcome: Outcome) => void,
  ): void {
    const ignore = this.listen(job, () => done(GIVE_BACK));
    void wait(job).then((outcome) => {
      if (ignore()) return outcome ? done(outcome) : next(job, done);
    });
  }

  has(waiter: object): boolean {
    return this.listeners.has(waiter);
  }

  notify(): void {
    const listeners = [...this.listeners.values()];
    this.listeners.clear();
    for (const listener of listeners) listener();
  }
}
