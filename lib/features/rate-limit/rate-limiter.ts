import { Updater } from '../../store/updater.js';
import type { Timers } from '../../util/timers.js';
import type { Packet } from '../../transport/connection.js';
import { numberHeader, withHeaders } from '../../bus/common/envelope.js';
import { digestOf } from '../../bus/common/keys.js';
import { RateHeader } from './headers.js';
import type { RateLimit } from './options.js';
import { Reserve, type Block } from './reserve.js';
import type { SharedStore } from '../../bus/link/shared-store.js';

/** A timer may fire late, which brings two starts closer together. Spacing them 2% wider leaves room for that. */
const MARGIN = 0.02;
/** How long a message may wait in its worker, where it keeps others from being fetched. */
const MAX_WAIT = { withoutKeys: 60_000, forItsTurn: 500, newcomer: 5 };
/** The same for a job, which shows as running meanwhile, and keeps its place if it goes back. */
export const MAX_JOB_WAIT = { worker: 250, key: 50 };

/** Who waits for the limit in a job's stead. */
export type HoldUp = keyof typeof MAX_JOB_WAIT;

/** Times are those of `Timers.now`. */
export type Grant =
  /** It may start from `at` until `until`. */
  | { readonly kind: 'start'; readonly at: number; readonly until: number }
  /** A job goes back to its place, and its worker or its key takes none for `delay`. */
  | { readonly kind: 'holdUp'; readonly scope: HoldUp; readonly delay: number }
  /** It goes back to the broker for `delay`, and asks again as `packet`, which has its turn. */
  | { readonly kind: 'turn'; readonly packet: Packet; readonly delay: number };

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

/** Whether its starts lie so close together that a round trip for each would keep a worker below it. */
export function isFast({ max, per, key }: RateLimit): boolean {
  return !key && max >= per;
}

/**
 * Hands out start times at even steps. A message that would wait long gets a turn instead: a rough time at which to come
 * back. Turns lie at the same steps, so a backlog returns at the limit's pace. They hold only under the limit that gave them.
 */
export class RateLimiter {
  readonly step: number;
  /** Only for a fast limit. */
  readonly reserve: Reserve | undefined;
  private readonly limitName: string;
  private readonly lateness: number;
  private readonly paces: Updater<Pace>;

  constructor(
    private readonly name: string,
    readonly limit: RateLimit,
    private readonly store: SharedStore,
    timers: Timers,
  ) {
    const { max, per } = limit;
    const step = (this.step = (per / max) * (1 + MARGIN));
    this.limitName = `${max}/${per}`;
    // With starts this late at most, no window of `per` has more than max + 1 of them.
    this.lateness = per * MARGIN + per / max;
    this.paces = new Updater(store, {
      async parse(text) {
        const offset = await store.clock.offset();
        const now = timers.now + offset;
        const [start = 0, turn = 0, , purgedAt = 0, storedStep = step] = text?.split(' ').map(Number) ?? [];
        // After a change of the limit, the next start is one new step after the last, and the turns begin anew.
        const nextStart = Math.max(start + (step - storedStep), now);
        return { nextStart, nextTurn: storedStep === step ? turn : 0, purgedAt, now, offset };
      },
      toEntry: ({ nextStart, nextTurn, purgedAt, now }, writeId) => ({
        value: `${nextStart} ${nextTurn} ${writeId} ${purgedAt} ${step}`,
        // It outlives its last start, so a late write that finds the key expired can only grant starts that are over.
        lifetime: Math.max(nextStart, nextTurn) - now + this.lateness,
      }),
    });
    if (isFast(limit)) this.reserve = new Reserve(step, this.lateness, timers, (span) => this.askForBlock(span));
  }

  /** `purgedAt` is the time of the queue's latest purge, which frees the turns that were handed out before it. */
  ask(key: string, packet: Packet, purgedAt: number, holdUp: HoldUp | undefined): Promise<Grant> {
    return this.paces.change(this.storeKeyOf(key), (pace) => {
      if (purgedAt > pace.purgedAt) [pace.purgedAt, pace.nextTurn] = [purgedAt, 0];
      return holdUp ? this.grantOrHoldUp(pace, holdUp) : this.grant(pace, packet);
    });
  }

  /** Resolves to nothing unless it has a turn that holds, and is still far off. */
  async timeUntilTurn(packet: Packet): Promise<number | undefined> {
    const turn = this.turnOf(packet);
    const wait = turn === undefined ? 0 : turn - (await this.store.now());
    return wait > MAX_WAIT.forItsTurn ? wait : undefined;
  }

  private storeKeyOf(key: string): string {
    return `rate:${this.name}:${digestOf(key)}`;
  }

  private askForBlock(span: number): Promise<Block | undefined> {
    return this.paces.change(this.storeKeyOf(''), (pace) => {
      if (pace.nextStart > pace.now) return undefined;
      const first = pace.nextStart - pace.offset;
      pace.nextStart += span + this.step;
      return { first, last: first + span };
    });
  }

  /** On the store's clock. Release 0.2 did not name the limit. */
  private turnOf(packet: Packet): number | undefined {
    const limitName = packet.headers?.[RateHeader.limit] ?? this.limitName;
    return limitName === this.limitName ? numberHeader(packet, RateHeader.turn) : undefined;
  }

  /** It ends a little early, so that the next job is there in time, and soon enough to meet a changed limit. */
  private grantOrHoldUp(pace: Pace, scope: HoldUp): Grant {
    const [wait, longest] = [pace.nextStart - pace.now, MAX_JOB_WAIT[scope]];
    if (wait <= longest) return this.start(pace);
    return { kind: 'holdUp', scope, delay: Math.min(wait - longest / 2, MAX_WAIT.withoutKeys) };
  }

  private start(pace: Pace): Grant {
    const at = pace.nextStart - pace.offset;
    pace.nextStart += this.step;
    return { kind: 'start', at, until: at + this.lateness };
  }

  private grant(pace: Pace, packet: Packet): Grant {
    const { now } = pace;
    const turn = this.turnOf(packet);
    const waitUntil = (time: number): Grant => ({
      kind: 'turn',
      packet: withHeaders(packet, { [RateHeader.turn]: Math.ceil(time), [RateHeader.limit]: this.limitName }),
      delay: time - now,
    });
    if (turn !== undefined && turn - now > MAX_WAIT.forItsTurn) return waitUntil(turn);
    // After an outage many turns are over at once. Those line up again, or they would keep other keys waiting.
    const isItsTurn = turn !== undefined && now - turn <= MAX_WAIT.forItsTurn;
    const longest = MAX_WAIT[!this.limit.key ? 'withoutKeys' : isItsTurn ? 'forItsTurn' : 'newcomer'];
    if (pace.nextStart - now <= longest) return this.start(pace);
    const given = Math.max(pace.nextTurn, pace.nextStart);
    pace.nextTurn = given + this.step;
    return waitUntil(given);
  }
}
