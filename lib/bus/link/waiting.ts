import { MAX_RECONNECT_DELAY } from '../../transports/reconnect-delay.js';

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
export function pause(delay: number, signal: AbortSignal): Promise<void> {
  if (signal.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const end = (): void => {
      clearTimeout(timer);
      signal.removeEventListener('abort', end);
      resolve();
    };
    const timer = setTimeout(end, delay);
    signal.addEventListener('abort', end);
  });
}

/** From 0.1 s up to 5 s, with jitter so that a fleet does not return in step. */
export function reconnectDelay(failures: number): number {
  return Math.min(100 * 2 ** failures, MAX_RECONNECT_DELAY) * (0.5 + Math.random() / 2);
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
