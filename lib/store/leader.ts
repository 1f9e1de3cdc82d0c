import { sleep } from '../util/waiting.js';
import { Lock } from './lock.js';
import type { Store } from './store.js';

const STANDBY_POLL = 500;
const CHECKS_A_LEASE = 10;

/** One replica's part in work that only one may do at a time. */
export interface Candidate {
  /** Leads until it resolves. It may release the lock. Otherwise the next leader has to wait until that expires. */
  lead(lock: Lock): Promise<void>;
  /** The lock was lost during `lead`, so another replica may lead soon. It is called until `lead` has ended. */
  onLost(): void;
  /** Another replica leads. */
  onStandBy(): void;
  /** The store or `lead` has failed. The replica goes on standing by. */
  onError(error: Error): void;
}

/** Stands by, and leads whenever the lock is free. Resolves once the signal has aborted and `lead` has ended. */
export async function runForLeader(
  store: Store,
  { key, lease, signal }: { key: string; lease: number; signal: AbortSignal },
  candidate: Candidate,
): Promise<void> {
  while (!signal.aborted) {
    try {
      const lock = await Lock.acquire(store, key, lease, { signal });
      if (!(lock instanceof Lock)) candidate.onStandBy();
      else if (signal.aborted) await lock.release();
      else await lead(lock, lease, candidate);
    } catch (error) {
      candidate.onError(error as Error);
    }
    await sleep(Math.min(STANDBY_POLL, lease / 4), signal);
  }
}

async function lead(lock: Lock, lease: number, candidate: Candidate): Promise<void> {
  const watchdog = setInterval(() => lock.isHeld || candidate.onLost(), lease / CHECKS_A_LEASE).unref();
  try {
    await candidate.lead(lock);
  } finally {
    clearInterval(watchdog);
    lock.abandon();
  }
}
