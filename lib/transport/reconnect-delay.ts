import { backoff } from '../util/waiting.js';

/** The longest delay between two of the bus's attempts to reconnect. */
export const MAX_RECONNECT_DELAY = 5_000;

/** With jitter, so that a fleet does not return in step. */
export function reconnectDelay(failures: number): number {
  return backoff(failures, { first: 100, longest: MAX_RECONNECT_DELAY }) * (0.5 + Math.random() / 2);
}
