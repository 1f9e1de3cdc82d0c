import { randomBytes } from 'node:crypto';
import type { Timers } from '../../util/timers.js';
import { digestOf } from '../../bus/common/keys.js';
import type { RateLimit } from './options.js';
import type { SharedStore } from '../../bus/link/shared-store.js';

/** Starts lie this much further apart than the limit asks, so that each may be that share of `per` late. */
const MARGIN = 0.02;
/** How long a message may wait in its worker, where it keeps others from being fetched. */
const MAX_WAIT = { withoutKeys: 60_000, forItsTurn: 500, newcomer: 5 };

/** Times are those of `Timers.now`, but `turn` is on the store's clock. */
export type Grant =
  /** It may start from `at` until `until`. */
  | { readonly kind: 'start'; readonly at: number; readonly until: number }
  /** It goes back to the broker for `delay`, and asks again with this turn. */
  | { readonly kind: 'turn'; readonly turn: number; readonly delay: number };

interface Request {
  readonly turn: number | undefined;
  readonly purgedAt: number;
  resolve(grant: Grant): void;
  reject(error: unknown): void;
}

/** When the next start may be, and when the turns that were handed out end. */
interface Tails {
  starts: number;
  turns: number;
}

/**
 * Hands out start times at even steps. A message that would wait long gets a turn instead: a rough time at which to come
 * back. Turns lie at the same steps, so a backlog goes through the broker once, and returns at the limit's pace.
 */
export class RateLimiter {
  private readonly step: number;
  private readonly lateness: number;
  /** By key, while a call to the store is under way for it. */
  private readonly requests = new Map<string, Request[]>();

  constructor(
    private readonly name: string,
    private readonly limit: RateLimit,
    private readonly store: SharedStore,
    private readonly timers: Timers,
  ) {
    const { max, per } = limit;
    this.step = (per / max) * (1 + MARGIN);
    // Within `per` and this, there is room for max + 1 steps.
    this.lateness = per * MARGIN + per / max;
  }

  /** `purgedAt` is the time of the queue's latest purge, which frees the turns that were handed out before it. */
  ask(key: string, turn: number | undefined, purgedAt: number): Promise<Grant> {
    return new Promise((resolve, reject) => {
      const request = { turn, purgedAt, resolve, reject };
      if (this.requests.get(key)?.push(request)) return;
      this.requests.set(key, [request]);
      void this.serve(key);
    });
  }

  /** One swap answers all who have asked meanwhile. */
  private async serve(key: string): Promise<void> {
    const requests = this.requests.get(key)!;
    const name = `rate:${this.name}:${digestOf(key)}`;
    try {
      for (let value = await this.store.read(name); requests.length > 0;) {
        const offset = await this.store.offset();
        const now = this.timers.now + offset;
        const [starts = 0, turns = 0, , knownPurge = 0] = value?.split(' ').map(Number) ?? [];
        const purgedAt = requests.reduce((latest, request) => Math.max(latest, request.purgedAt), knownPurge);
        const tails = { starts: Math.max(starts, now), turns: purgedAt > knownPurge ? 0 : turns };
        const grants = requests.map(({ turn }) => this.grant(tails, turn, now, offset));
        // Two replicas may work out the same tails, and only one may take them for its own.
        const next = `${tails.starts} ${tails.turns} ${randomBytes(6).toString('hex')} ${purgedAt}`;
        const lifetime = Math.max(tails.starts, tails.turns) - now + this.step;
        value = await this.store.swap(name, value, { value: next, lifetime });
        if (value === next)
          requests.splice(0, grants.length).forEach((request, index) => request.resolve(grants[index]!));
      }
    } catch (error) {
      for (const request of requests) request.reject(error);
    }
    this.requests.delete(key);
  }

  private grant(tails: Tails, turn: number | undefined, now: number, offset: number): Grant {
    // A broker holds a message for a year at most.
    if (turn !== undefined && turn - now > MAX_WAIT.forItsTurn) return { kind: 'turn', turn, delay: turn - now };
    // After an outage many turns are over at once. Those line up again, or they would keep other keys waiting.
    const isItsTurn = turn !== undefined && now - turn <= MAX_WAIT.forItsTurn;
    const longest = MAX_WAIT[!this.limit.key ? 'withoutKeys' : isItsTurn ? 'forItsTurn' : 'newcomer'];
    if (tails.starts - now <= longest) {
      const at = tails.starts - offset;
      tails.starts += this.step;
      return { kind: 'start', at, until: at + this.lateness };
    }
    const given = Math.max(tails.turns, tails.starts);
    tails.turns = given + this.step;
    return { kind: 'turn', turn: Math.ceil(given), delay: given - now };
  }
}
