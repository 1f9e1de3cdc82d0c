import { randomBytes } from 'node:crypto';
import { isBrokerFault } from '../../transport/broker-fault.js';
import { sharedRuns } from '../../util/shared-runs.js';
import type { SharedStore } from '../../bus/link/shared-store.js';

/** A purged task that comes back later than this, as after a long pause, is no longer known as purged. */
const MEMORY = 30 * 24 * 3_600_000;
/** Waits end in coarser steps the longer they are, so that a backlog of any size has a few hundred counts. */
const STEP = { least: 256, perDoubling: 8 };

/** Where a task waits for its limit, by the count of the broker's that holds it. */
export type Place = 'delayed' | 'running';

/** A task's receipt: `<purgedAt> <when its wait has ended> <place>`. Tasks with the same one are counted together. */
export type Ticket = string;

interface Ledger {
  /** The time of the latest purge on the store's clock, or 0. */
  purgedAt: number;
  counts: Record<Ticket, number>;
}

export interface BacklogCounts extends Record<Place, number> {
  /** The places also count purged tasks, which stay there until their wait ends. This does not. */
  waiting: number;
}

/**
 * The tasks of one queue that wait for a rate limit. No broker can count or remove them where they wait, so the store
 * counts them, and a purge is a note by which a worker drops them when they come back.
 */
export class RateBacklog {
  /** As last seen. */
  purgedAt = 0;
  private readonly key: string;
  private changes: ((ledger: Ledger, now: number) => void)[] = [];
  /** One swap serves all who have asked meanwhile. */
  private readonly flush = sharedRuns(() => this.write(this.changes.splice(0)));

  constructor(
    private readonly store: SharedStore,
    queue: string,
  ) {
    this.key = `backlog:${queue}`;
  }

  /** Counts a task that begins to wait. Resolves to nothing if there was a purge after `purgedAt`. */
  join(wait: number, place: Place, purgedAt: number): Promise<Ticket | undefined> {
    return this.change((ledger, now) => {
      if (ledger.purgedAt !== purgedAt) return undefined;
      const step = Math.max(2 ** Math.floor(Math.log2(wait)) / STEP.perDoubling, STEP.least);
      const ticket = `${purgedAt} ${Math.ceil((now + wait) / step) * step} ${place}`;
      ledger.counts[ticket] = (ledger.counts[ticket] ?? 0) + 1;
      return ticket;
    });
  }

  /** For a task whose wait is over. Resolves to whether it was purged meanwhile. */
  leave(ticket: Ticket): Promise<boolean> {
    return this.change(({ counts, purgedAt }) => {
      if (counts[ticket]) counts[ticket]--;
      return partsOf(ticket).purgedAt < purgedAt;
    });
  }

  async counts(): Promise<BacklogCounts> {
    const text = await this.store.read(this.key).catch(unlessDenied);
    return countsOf(parse(text, text === undefined ? 0 : await this.store.now()));
  }

  /** Resolves to how many were waiting. It writes nothing for a queue that has none, as the store may be full. */
  async purge({ isDeleted = false } = {}): Promise<number> {
    if (Object.values(await this.counts()).every((count) => count === 0)) return 0;
    return this.change((ledger, now) => {
      const { waiting } = countsOf(ledger);
      ledger.purgedAt = Math.max(Math.ceil(now), ledger.purgedAt + 1);
      if (isDeleted) ledger.counts = {};
      return waiting;
    });
  }

  private async change<T>(apply: (ledger: Ledger, now: number) => T): Promise<T> {
    let answer!: T;
    this.changes.push((ledger, now) => void (answer = apply(ledger, now)));
    await this.flush();
    return answer;
  }

  private async write(changes: RateBacklog['changes']): Promise<void> {
    const { store, key } = this;
    for (let text = await store.read(key); ;) {
      const now = await store.now();
      const ledger = parse(text, now);
      for (const apply of changes) apply(ledger, now);
      const lastEnd = Math.max(now, ...Object.keys(ledger.counts).map((ticket) => partsOf(ticket).endsAt));
      // Two replicas may work out the same counts, and only one may take them for its own.
      const next = JSON.stringify({ ...ledger, writer: randomBytes(6).toString('hex') });
      text = await store.swap(key, text, { value: next, lifetime: lastEnd - now + MEMORY });
      if (text === next) return void (this.purgedAt = ledger.purgedAt);
    }
  }
}

/** A task whose wait has ended is in its queue again, where the broker counts it. */
function parse(text: string | undefined, now: number): Ledger {
  const { purgedAt = 0, counts = {} } = JSON.parse(text ?? '{}') as Partial<Ledger>;
  const live = Object.entries(counts).filter(([ticket, count]) => count > 0 && partsOf(ticket).endsAt > now);
  return { purgedAt, counts: Object.fromEntries(live) };
}

function partsOf(ticket: Ticket): { purgedAt: number; endsAt: number; place: Place } {
  const [purgedAt, endsAt, place] = ticket.split(' ');
  return { purgedAt: Number(purgedAt), endsAt: Number(endsAt), place: place as Place };
}

function countsOf(ledger: Ledger): BacklogCounts {
  const counts = { waiting: 0, delayed: 0, running: 0 };
  for (const [ticket, count] of Object.entries(ledger.counts)) {
    const { purgedAt, place } = partsOf(ticket);
    counts[place] += count;
    if (purgedAt === ledger.purgedAt) counts.waiting += count;
  }
  return counts;
}

/** A user who may not use the store has no rate limit, and must still be able to count and purge. */
function unlessDenied(error: unknown): undefined {
  if (isBrokerFault((error as Error).cause)) return undefined;
  throw error;
}
