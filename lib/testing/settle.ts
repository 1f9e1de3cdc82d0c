import type { Bus } from '../bus/bus.js';
import { ProtobunnyError } from '../message/index.js';
import type { MemoryStore } from '../transports/memory/memory-store.js';
import type { Timers } from '../util/timers.js';

/** The options of `harness.settled`. */
export interface SettleOptions {
  /** Default true: delays and retries fall due at once, in their order. With false, they are left to wait. */
  skipDelays?: boolean;
  /** How long to wait before rejecting with what is still busy, in milliseconds. Default 4,000. */
  timeout?: number;
}

export async function settle(
  buses: readonly Bus[],
  stores: readonly MemoryStore[],
  options: SettleOptions,
): Promise<void> {
  // The default lies under jest's and vitest's 5 s, so that a test fails with our explanation.
  const { skipDelays = true, timeout = 4_000 } = options;
  const deadline = performance.now() + timeout;
  const clocks = [...buses, ...stores].map(({ timers }) => timers);
  for (;;) {
    await new Promise((resolve) => setImmediate(resolve));
    const running = buses.flatMap((bus) => bus.subscriptions.busy).map(({ binding }) => binding.name);
    if (running.length === 0 && !stores.some((store) => store.dispatching) && !buses.some((bus) => bus.sending)) {
      if (!skipDelays || !skipToNext(clocks)) return;
    }
    if (performance.now() > deadline) {
      const cause =
        running.length > 0
          ? `Still running: ${running.join(', ')}.`
          : 'Messages keep coming: a handler may requeue or publish for ever. If so, pass { skipDelays: false }.';
      throw new ProtobunnyError(`The app did not settle within ${timeout} ms. ${cause}`);
    }
  }
}

/** Moves every clock on to the next delay, and fires it. Returns false when none is left. */
function skipToNext(clocks: readonly Timers[]): boolean {
  const spans = clocks.map(({ untilNext }) => untilNext);
  const span = Math.min(...spans);
  if (span === Infinity) return false;
  for (const clock of clocks) clock.skip(span);
  clocks[spans.indexOf(span)]!.fireNext();
  return true;
}
