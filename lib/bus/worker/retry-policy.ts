import type { RetryOptions } from '../../config/options.js';

export type RetryPolicy = Required<RetryOptions>;

const HOUR = 3_600_000;

export function retryPolicy(defaults: RetryOptions, own: RetryOptions = {}): RetryPolicy {
  const delay = own.delay ?? defaults.delay ?? 1_000;
  return {
    attempts: own.attempts ?? defaults.attempts ?? 1,
    delay,
    factor: own.factor ?? defaults.factor ?? 2,
    maxDelay: own.maxDelay ?? defaults.maxDelay ?? Math.max(HOUR, delay),
  };
}

/** The wait after a failed attempt. Jitter only lengthens it, except at the cap, where it only shortens it. */
export function retryDelay({ delay, factor, maxDelay }: RetryPolicy, failedAttempt: number): number {
  if (delay === 0) return 0;
  const shortest = Math.min(
    delay * factor ** (failedAttempt - 1),
    Math.max(maxDelay / 1.25, Math.min(delay, maxDelay)),
  );
  return Math.ceil(Math.min(shortest * (1 + Math.random() / 4), maxDelay));
}
