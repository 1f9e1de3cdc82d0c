import type { JetStreamApi } from './jetstream-api.js';
import { LOCK_LIFETIME, STATE, Subject } from './names.js';
import { remove } from './stored-messages.js';
import { takeLock } from './take-lock.js';

/** An update replaces a stream's whole configuration, with its list of subjects, so all processes take turns. */
export class UpdateLock {
  private last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly js: JetStreamApi,
    /** Stores an empty message in the state's stream, which it declares first. */
    private readonly store: (subject: string, headers: string | undefined) => Promise<{ readonly seq: number }>,
  ) {}

  run<T>(work: () => Promise<T>): Promise<T> {
    const done = this.last.then(async () => {
      const lock = await this.acquire();
      try {
        return await work();
      } finally {
        await remove(this.js, STATE, lock);
      }
    });
    this.last = Promise.allSettled([done]);
    return done;
  }

  private acquire(): Promise<number> {
    const deadline = performance.now() + 3 * LOCK_LIFETIME;
    return takeLock(
      (headers) => this.store(Subject.groupsLock, headers),
      async (delay) => {
        await this.js.socket.sleep(delay);
        if (performance.now() < deadline) return;
        throw new Error(`Another client keeps the lock on ${Subject.groupsLock}. Check that ${STATE} has its max_age.`);
      },
    );
  }
}
