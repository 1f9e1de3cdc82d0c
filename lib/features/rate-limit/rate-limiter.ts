import { Updater } from '../../store/updater.js';
import type { Timers } from '../../util/timers.js';
import { digestOf } from '../../bus/common/keys.js';
import type { RateLimit } from './options.js';
import type { SharedStore } from '../../bus/link/shared-store.js';

/** A timer may fire late, which brings two starts closer together. Spacing them 2% wider leaves room for that. */
const MARGIN = 0.02;
/** How long a message may wait in its worker, where it keeps others from being fetched. */
const MAX_WAIT = { withoutKeys: 60_000, forItsTurn: 500, newcomer: 5 };

/** Times are those of `Timers.now`, but `turn` is on the store's clock. */
export type Grant =
  /** It may start from `at` until `until`. */
  | { readonly kind: 'start'; readonly at: number; readonly until: number }
  /** It goes back to the broker for `delay`, and asks again with this turn. */
  | { readonly kind: 'turn'; readonly turn: number; readonly delay: number };

/** One key's state in the store. Times are on the store's clock. */
interface Pace {
  /** The earliest time that the next start may have. */
  nextStart: number;
  /** The time after the last turn that was handed out. */
  nextTurn: number;
  /** The latest purge that has freed the turns. */
  purgedAt: number;
  /** When it was read, and how far the store's clock is ahead of ours. They are not stored. */
  readonly now: number;
  readonly offset: number;
}

/**
 * Hands out start times at even steps. A message that would wait long gets a turn instead: a rough time at which to come
 * back. Turns lie at the same steps, so a backlog goes through the broker once, and returns at the limit's pace.
 */
export class RateLimiter {
  private readonly step: number;
  private readonly lateness: number;
  private readonly paces: Updater<Pace>;

  constructor(
    private readonly name: string,
    private readonly limit: RateLimit,
    store: SharedStore,
    timers: Timers,
  ) {
    const { max, per } = limit;
    this.step = (per / max) * (1 + MARGIN);
    // With starts this late at most, no window of `per` has more than max + 1 of them.
    this.lateness = per * MARGIN + per / max;
    this.paces = new Updater(store, {
      async parse(text) {
        const offset = await store.clock.offset();
        const now = timers.now + offset;
        const [nextStart = 0, nextTurn = 0, , purgedAt = 0] = text?.split(' ').map(Number) ?? [];
        return { nextStart: Math.max(nextStart, now), nextTurn, purgedAt, now, offset };
      },
      toEntry: ({ nextStart, nextTurn, purgedAt, now }, writeId) => ({
        value: `${nextStart} ${nextTurn} ${writeId} ${purgedAt}`,
        lifetime: Math.max(nextStart, nextTurn) - now + this.step,
      }),
    });
  }

  /** `purgedAt` is the time of the queue's latest purge, which frees the turns that were handed out before it. */
  ask(key: string, turn: number | undefined, purgedAt: number): Promise<Grant> {
    return this.paces.change(`rate:${this.name}:${digestOf(key)}`, (pace) => {
      if (purgedAt > pace.purgedAt) [pace.purgedAt, pace.nextTurn] = [purgedAt, 0];
      return this.grant(pace, turn);
    });
  }

  private grant(pace: Pace, turn: number | undefined): Grant {
    const { now, offset } = pace;
    // It is back long before its turn, since a broker holds a message for a year at most.
    if (turn !== undefined && turn - now > MAX_WAIT.forItsTurn) return { kind: 'turn', turn, delay: turn - now };
    // After an outage many turns are over at once. Those line up again, or they would keep other keys waiting.
    const isItsTurn = turn !== undefined && now - turn <= MAX_WAIT.forItsTurn;
    const longest = MAX_WAIT[!this.limit.key ? 'withoutKeys' : isItsTurn ? 'forItsTurn' : 'newcomer'];
    if (pace.nextStart - now <= longest) {
      const at = pace.nextStart - offset;
      pace.nextStart += this.step;
      return { kind: 'start', at, until: at + this.lateness };
    }
    const given = Math.max(pace.nextTurn, pace.nextStart);
    pace.nextTurn = given + this.step;
    return { kind: 'turn', turn: Math.ceil(given), delay: given - now };
  }
}
