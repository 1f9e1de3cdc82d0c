import { setTimeout as timeoutOf } from 'node:timers/promises';

/** Resolves to whether `promise` settled within `timeout`; its rejection passes through. */
export async function within(timeout: number, promise: Promise<unknown>): Promise<boolean> {
  let timer: NodeJS.Timeout | undefined;
  const expired = new Promise<boolean>((resolve) => (timer = setTimeout(resolve, timeout, false)));
  try {
    return await Promise.race([promise.then(() => true), expired]);
  } finally {
    clearTimeout(timer);
  }
}

/** Ends early, and without an error, when the signal aborts. */
export function sleep(delay: number, signal: AbortSignal): Promise<void> {
  return timeoutOf(delay, undefined, { signal }).catch(() => undefined);
}

/** The wait after so many failures in a row, which doubles with each. */
export function backoff(failures: number, { first, longest }: { first: number; longest: number }): number {
  return Math.min(first * 2 ** failures, longest);
}

/** Lets any number of callers wait for the next time something happens. */
export class Signal {
  private waiters: (() => void)[] = [];

  wait(): Promise<void> {
    return new Promise((resolve) => this.waiters.push(resolve));
  }

  notify(): void {
    if (this.waiters.length === 0) return;
    for (const wake of this.waiters.splice(0)) wake();
  }
}
