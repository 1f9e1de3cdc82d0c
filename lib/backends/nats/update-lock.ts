import { Code, refusedWith } from './faults.js';
import type { JetStreamApi } from './jetstream-api.js';
import { LOCK_LIFETIME, STATE, Subject } from './names.js';
import { Mark, pack } from './packets.js';
import { remove } from './stored-messages.js';

const LOCK_HEADERS = pack({ body: new Uint8Array() }, { [Mark.lastSequence]: '0' });
const LOCK_POLL = 25;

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

  /** The lock is the only message on its subject. That of a dead process expires. */
  private async acquire(): Promise<number> {
    for (const deadline = performance.now() + 3 * LOCK_LIFETIME; performance.now() < deadline;) {
      try {
        return (await this.store(Subject.groupsLock, LOCK_HEADERS)).seq;
      } catch (error) {
        if (!refusedWith(error, Code.wrongLastSequence, Code.sequenceInFlight)) throw error;
      }
      await this.js.socket.sleep(LOCK_POLL * (1 + Math.random()));
    }
    throw new Error(`Another client keeps the lock on ${Subject.groupsLock}. Check that ${STATE} has its max_age.`);
  }
}
