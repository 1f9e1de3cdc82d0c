import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import type { Connection } from '../../transport/connection.js';
import { Header, withHeaders } from '../../bus/envelope.js';
import { ConnectionError } from '../../errors.js';
import type { Claim } from '../../store/lock.js';
import { sleep } from '../../util/waiting.js';
import type { Job } from '../../bus/worker/incoming.js';
import { dead, type Outcome, type Process } from '../../bus/worker/outcome.js';
import type { QueueFeeds } from '../../bus/worker/consumer.js';
import type { Services } from '../../bus/worker/services.js';
import type { Handover, HandoverNote } from './handover.js';
import { KeyLines, type Place } from './key-lines.js';

/** How long no message may have come back, for all to count as here. */
const QUIET = { unknownCount: 1_000, knownCount: 5_000 };
const GATHER_POLL = 20;
const PROBE_AFTER_DEATHS = 2;
const MAX_NOTED = 1_000;
const NOTE_AGAIN_AFTER = 24 * 3_600_000;

export interface TermParts {
  readonly orderBy: (payload: unknown) => unknown;
  readonly next: Process;
  readonly feeds: QueueFeeds;
  readonly note: HandoverNote;
  readonly services: Services;
}

/** One replica's time as the active one: it takes over what the last one left, works, and hands over in turn. */
export class Term {
  readonly lines: KeyLines;
  /** Until the messages that it found may run. */
  isTakingOver = true;
  /** Ends once what came back is here. Giving only a part of that back again would put it behind the rest. */
  private gathering: Promise<void> | undefined;
  private readonly ending = new AbortController();
  private isCut = false;
  private hasGathered = false;
  private hasSorted = false;
  private handover: Handover = { state: 'running', deaths: 0 };
  private connection: Connection | undefined;
  private cameBack = { count: 0, at: 0 };

  constructor(
    private readonly claim: Claim,
    private readonly parts: TermParts,
  ) {
    this.lines = new KeyLines(parts.orderBy, parts.next, parts.services.timers, () => this.end(this.mayRun));
  }

  get mayRun(): boolean {
    return !this.ending.signal.aborted && this.claim.isHeld;
  }

  add(job: Job, done: (outcome: Outcome) => void): void {
    this.connection = job.session.connection;
    if (job.redelivered) this.cameBack = { count: this.cameBack.count + 1, at: performance.now() };
    this.lines.add(job, done);
  }

  /** @param isCut Some of its messages are no longer in its hands, so the broker needs time to take them back. */
  end(isCut = false): void {
    this.isCut ||= isCut;
    this.lines.close();
    this.ending.abort();
  }

  async stopIntake(): Promise<void> {
    // Without a connection there is nothing to gather, and opening would wait for one.
    if (this.parts.services.link.isConnected) await Promise.allSettled([this.gathering]);
    await this.parts.feeds.close();
  }

  /** Resolves when it has ended and handed over. `onReady` is called once new messages reach the queue's handler. */
  async run(onReady: () => void): Promise<void> {
    const { lease } = this.parts.services.settings;
    const watchdog = setInterval(() => this.claim.isHeld || this.giveUp(), lease / 10).unref();
    let last: Handover | undefined;
    try {
      last = await this.parts.note.read();
      await this.takeOver(last, onReady);
      while (this.mayRun) {
        await sleep(NOTE_AGAIN_AFTER, this.ending.signal);
        if (this.mayRun) await this.note({});
      }
    } finally {
      this.end();
      await this.handOver(last).finally(() => (clearInterval(watchdog), this.claim.abandon()));
    }
  }

  private async takeOver(last: Handover | undefined, onReady: () => void): Promise<void> {
    const { feeds, services } = this.parts;
    this.lines.oldest = last?.oldest ?? [];
    const hasDied = last?.state === 'running';
    if (last && last.state !== 'returned') {
      onReady();
      // The claim ran out within a lease of its holder's end. With this, so has the broker's hold on its messages.
      await sleep(services.settings.lease / 2, this.ending.signal);
    }
    if (!this.mayRun) return;
    await this.note({ deaths: (last?.deaths ?? 0) + Number(hasDied), oldest: last?.oldest });
    if (!this.mayRun) return;
    await (this.gathering = feeds.open(false).then(() => (onReady(), this.gather(last))));
    if (!this.mayRun) return;
    this.hasSorted = true;
    const heads = this.lines.sort();
    // What was given back in good order has not started, so a request among it may still be skipped.
    if (last?.state === 'returned' && last.deaths === 0)
      for (const { job } of this.lines.places) job.redelivered = false;
    await this.restoreRetries(heads, last);
    if (this.handover.deaths >= PROBE_AFTER_DEATHS) await this.probe(heads, last?.suspect);
    this.isTakingOver = false;
    this.lines.open();
    if (this.handover.deaths === 0) return;
    while (this.mayRun && heads.some(({ hasRun, cancelWait }) => !hasRun && !cancelWait)) await this.nextRunEnd();
    await this.flush();
    if (this.mayRun) await this.note({ deaths: 0, suspect: undefined });
  }

  /** A broker hands out what came back first, but not strictly so. */
  private async gather(last: Handover | undefined): Promise<void> {
    const since = performance.now();
    const count = last ? (last.count ?? Infinity) : 0;
    const quiet = count === Infinity ? QUIET.unknownCount : QUIET.knownCount;
    const canGoOn = (): boolean => this.claim.isHeld && !this.isCut && this.parts.feeds.active;
    const hasOldest = (): boolean => {
      const here = new Set([...this.lines.places].map(({ job }) => job.messageId));
      return this.lines.oldest.every((id) => here.has(id));
    };
    const isComplete = (): boolean =>
      (this.cameBack.count >= count && hasOldest()) || performance.now() - Math.max(since, this.cameBack.at) > quiet;
    while (canGoOn() && !isComplete()) await delay(GATHER_POLL);
    this.hasGathered = canGoOn();
  }

  private async restoreRetries(heads: readonly Place[], last: Handover | undefined): Promise<void> {
    if (!last?.retries?.length) return;
    const offset = await this.parts.services.store.offset();
    const byId = new Map(heads.map((place) => [place.job.messageId, place]));
    for (const [id, attempt, due] of last.retries) {
      const place = byId.get(id);
      place?.job.becomeCopy(withHeaders(place.job.packet, { [Header.attempt]: attempt, [Header.deadline]: undefined }));
      if (place) place.dueAt = due - offset;
    }
  }

  /** Only a head can have been running. Each now runs alone, and is named first, so the next death has a culprit. */
  private async probe(heads: readonly Place[], suspect: Handover['suspect']): Promise<void> {
    const { maxLosses } = this.parts.services.quarantine;
    for (const place of heads) {
      const id = place.job.messageId;
      const losses = id === suspect?.id ? suspect.losses : PROBE_AFTER_DEATHS;
      if (id === suspect?.id && losses > maxLosses) {
        place.verdict = dead(new Error(`Its worker was lost ${losses} times, and maxRedeliveries is ${maxLosses}`));
      }
      if (this.mayRun) await this.note({ suspect: { id, losses: place.verdict ? losses : losses + 1 } });
      if (!this.mayRun) return;
      this.lines.start(place);
      while (this.mayRun && this.lines.running.size > 0) await this.nextRunEnd();
      await this.flush();
    }
    if (this.mayRun) await this.note({ suspect: undefined });
  }

  /** Another replica may be active soon, so what still runs here must not count. */
  private giveUp(): void {
    this.end(true);
    for (const { job } of this.lines.running) {
      job.overdue = true;
      job.abort(
        new ConnectionError('This replica could not renew its claim in the store, so the task will run again.'),
      );
      job.evict?.();
    }
  }

  private async handOver(last: Handover | undefined): Promise<void> {
    const { feeds, note, services } = this.parts;
    await feeds.close();
    while (this.lines.running.size > 0) await this.lines.runEnded.wait();
    const left = this.lines.returnAll();
    const oldest = left.slice(0, MAX_NOTED).map(({ job }) => job.messageId);
    const retrying = left.filter(({ dueAt }) => dueAt !== undefined).slice(0, MAX_NOTED);
    // A handler that was given up on may still be running.
    const isCut = this.isCut || left.some(({ job }) => job.overdue || job.lost);
    const hasFlushed = await this.flush();
    if (!this.claim.isHeld) return;
    if (isCut || !hasFlushed)
      return note.write({
        state: 'cut',
        deaths: this.handover.deaths,
        oldest: this.hasGathered ? oldest : last?.oldest,
      });
    if (this.hasGathered) {
      const offset = retrying.length > 0 ? await services.store.offset() : 0;
      const noted = retrying.map(({ job, dueAt }) => [job.messageId, job.attempt, dueAt! + offset] as const);
      const { retries = noted, suspect } = (!this.hasSorted && last) || {};
      const { deaths } = this.handover;
      await note.write(
        left.length > 0 ? { state: 'returned', deaths, count: left.length, oldest, retries, suspect } : undefined,
      );
    } else {
      await note.write(
        last ?? (left.length > 0 ? { state: 'returned', deaths: 0, count: left.length, oldest } : undefined),
      );
    }
    await this.claim.end();
  }

  private note(changes: Partial<Handover>): Promise<void> {
    return this.parts.note.write((this.handover = { ...this.handover, ...changes }));
  }

  private nextRunEnd(): Promise<unknown> {
    return Promise.race([this.lines.runEnded.wait(), this.ended]);
  }

  private readonly ended = new Promise((resolve) => this.ending.signal.addEventListener('abort', resolve));

  /** Resolves to whether the broker has heard of all that was settled. */
  private async flush(): Promise<boolean> {
    await this.parts.services.settlements.ended();
    await nextTurn();
    const [ping] = await Promise.allSettled([this.connection?.ping()]);
    return ping.status === 'fulfilled';
  }
}
