import { isWriteConflict } from './faults.js';
import { Mark, pack } from './packets.js';

const IF_SUBJECT_IS_EMPTY = pack({ body: new Uint8Array() }, { [Mark.lastSequence]: '0' });
const POLL = 25;

/**
 * A lock is the only message on its subject in the state's stream, where that of a dead process expires. Resolves to the
 * message's sequence: removing the message releases the lock. `wait` runs between two tries, and rejects to give up.
 */
export async function takeLock(
  store: (headers: string | undefined) => Promise<{ readonly seq: number }>,
  wait: (delay: number) => Promise<void>,
): Promise<number> {
  for (;;) {
    try {
      return (await store(IF_SUBJECT_IS_EMPTY)).seq;
    } catch (error) {
      if (!isWriteConflict(error)) throw error;
    }
    await wait(POLL * (1 + Math.random()));
  }
}
