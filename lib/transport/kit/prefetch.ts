import type { Receiver } from '../connection.js';

/** Past its slots, a consumer takes no more once the bodies that it holds have this many bytes. */
export const PREFETCH_BYTES = 32 * 1024 * 1024;
/** A read ends once it has reached this many bytes. So it may exceed them, and a message of any size gets through. */
export const READ_BYTES = 8 * 1024 * 1024;
/** How many broadcasts a listener holds, on a broker that keeps the others back until those are acked. */
export const LISTENER_PREFETCH = 256;

/** A consumer, and the deliveries that take a place in its prefetch. */
export interface Consumer<To = Receiver> {
  readonly receiver: To;
  prefetch: number;
  held: number;
  heldBytes: number;
}

/** How many more messages it may take. */
export function roomOf({ receiver, prefetch, held, heldBytes }: Consumer<Pick<Receiver, 'slots'>>): number {
  const limit = heldBytes < PREFETCH_BYTES ? prefetch : Math.min(prefetch, receiver.slots ?? 1);
  return Math.max(limit - held, 0);
}
