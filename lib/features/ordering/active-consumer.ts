import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import type { Connection } from '../../transport/connection.js';
import { Header, withHeaders } from '../../bus/common/envelope.js';
import { ConnectionError } from '../../errors.js';
import type { Claim } from '../../store/lock.js';
import { sleep } from '../../util/waiting.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import { dead, type Finish } from '../../bus/worker/outcome.js';
import type { BrokerConsumer } from '../../bus/worker/consumer.js';
import type { Bus } from '../../bus/bus.js';
import type { Process } from '../../bus/worker/step.js';
import type { Workload } from '../../bus/worker/workload.js';
import { DEFAULT_MAX_REDELIVERIES } from '../../config/limits.js';
import type { Handover, HandoverNote } from './handover.js';
import { KeyLines, type Place } from './key-lines.js';

/** How long no message may have come back, for all to count as here. */
const QUIET = { unknownCount: 1_000, knownCount: 5_000 };
const GATHER_POLL = 20;
const PROBE_AFTER_DEATHS = 2;
const MAX_NOTED = 1_000;
const NOTE_AGAIN_AFTER = 24 * 3_600_000;

export interface ActiveParts {
  readonly orderBy: (payload: unknown) => unknown;
  readonly next: Process;
  readonly broker: BrokerConsumer;
  readonly note: HandoverNote;
  readonly workload: Workload;
  readonly bus: Bus;
}

/** One replica's time as the active one: it takes over what the last one left, works, and hands over in turn. */
export class ActiveConsumer {
  private readonly lines: KeyLines;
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
    private readonly parts: ActiveParts,
  ) {
    this.lines = new KeyLines(parts.orderBy, parts.next, parts.workload, parts.bus.timers, () => this.end(this.mayRun));
  }

  get mayRun(): boolean {
    return !this.ending.signal.aborted && this.claim.isHeld;
  }

  add(incoming: Incoming, done: Finish): void {
    this.connection = incoming.session.connection;
    if (incoming.redelivered) this.cameBack = { count: this.cameBack.count + 1, at: performance.now() };
    this.lines.add(incoming, done);
  }

  /** @param isCut Some of its messages are no longer in its hands, so the broker needs time to take them back. */
  end(isCut = false): void {
    this.isCut ||= isCut;
    this.lines.close();
    this.ending.abort();
  }

  async close(): Promise<void> {
    // Without a connection there is nothing to gather, and opening would wait for one.
    if (this.parts.bus.link.isConnected) await Promise.allSettled([this.gathering]);
    await this.parts.broker.close();
  }

  /** Resolves when it has ended and handed over. `onReady` is called once new messages reach the queue's handler. */
  run(onReady: () => void): Promise<void> {
    const handedOver = this.work(onReady);
    // From its end until then, a shutdown must wait.
    this.ending.signal.addEventListener('abort', () => void this.parts.workload.underway.add(handedOver));
    return handedOver;
  }

  private async work(onReady: () => void): Promise<void> {
    const { underway } = this.parts.workload;
    const { lease } = this.parts.bus.settings;
    const watchdog = setInterval(() => this.claim.isHeld || this.giveUp(), lease / 10).unref();
    let last: Handover | undefined;
    try {
      await underway.add(this.parts.note.read().then((found) => this.takeOver((last = found), onReady)));
      while (this.mayRun) {
        await sleep(NOTE_AGAIN_AFTER, this.ending.signal);
        if (this.mayRun) await this.note({});
      }
    } finally {
      this.end();
      await this.handOver(last).finally(() => {
        clearInterval(watchdog);
        this.claim.abandon();
      });
    }
  }

  private async takeOver(last: Handover | undefined, onReady: () => void): Promise<void> {
    const { broker, bus } = this.parts;
    this.lines.oldest = last?.oldest ?? [];
    const hasDied = last?.state === 'running';
    if (last && last.state !== 'returned') {
      onReady();
      // The claim ran out within a lease of its holder's end. With this, so has the broker's hold on its messages.
      await sleep(bus.settings.lease / 2, this.ending.signal);
    }
    if (!this.mayRun) return;
    await this.note({ deaths: (last?.deaths ?? 0) + Number(hasDied), oldest: last?.oldest });
    if (!this.mayRun) return;
    await (this.gathering = broker
      .open(false)
      .then(onReady)
      .then(() => this.gather(last)));
    if (!this.mayRun) return;
    this.hasSorted = true;
    const heads = this.lines.sort();
    // What was given back in good order has not started, so a request among it may still be skipped.
    if (last?.state === 'returned' && last.deaths === 0)
      for (const { incoming } of this.lines.places) incoming.redelivered = false;
    await this.restoreRetries(heads, last);
    if (this.handover.deaths >= PROBE_AFTER_DEATHS) await this.probe(heads, last?.suspect);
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
    const canGoOn = (): boolean => this.claim.isHeld && !this.isCut && this.parts.broker.active;
    const hasOldest = (): boolean => {
      const here = new Set([...this.lines.places].map(({ incoming }) => incoming.messageId));
      return this.lines.oldest.every((id) => here.has(id));
    };
    const isComplete = (): boolean =>
      (this.cameBack.count >= count && hasOldest()) || performance.now() - Math.max(since, this.cameBack.at) > quiet;
    while (canGoOn() && !isComplete()) await delay(GATHER_POLL);
    this.hasGathered = canGoOn();
  }

  private async restoreRetries(heads: readonly Place[], last: Handover | undefined): Promise<void> {
    if (!last?.retries?.length) return;
    const offset = await this.parts.bus.store.offset();
    const byId = new Map(heads.map((place) => [place.incoming.messageId, place]));
    for (const [id, attempt, due] of last.retries) {
      const place = byId.get(id);
      place?.incoming.becomeCopy(
        withHeaders(place.incoming.packet, { [Header.attempt]: attempt, [Header.deadline]: undefined }),
      );
      if (place) place.dueAt = due - offset;
    }
  }

  /** Only a head can have been running. Each now runs alone, and is named first, so the next death has a culprit. */
  private async probe(heads: readonly Place[], suspect: Handover['suspect']): Promise<void> {
    const maxLosses = this.parts.bus.settings.maxRedeliveries ?? DEFAULT_MAX_REDELIVERIES;
    for (const place of heads) {
      const id = place.incoming.messageId;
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
    for (const { incoming } of this.lines.running) {
      incoming.run?.abandon(
        new ConnectionError('This replica could not renew its claim in the store, so the task will run again.'),
      );
      incoming.run?.evict();
    }
  }

  private async handOver(last: Handover | undefined): Promise<void> {
    const { broker, note, bus } = this.parts;
    await broker.close();
    while (this.lines.running.size > 0) await this.lines.runEnded.wait();
    const left = this.lines.returnAll();
    const oldest = left.slice(0, MAX_NOTED).map(({ incoming }) => incoming.messageId);
    const retrying = left.filter(({ dueAt }) => dueAt !== undefined).slice(0, MAX_NOTED);
    // A handler that was given up on may still be running.
    const isCut = this.isCut || left.some(({ incoming }) => incoming.run?.isAbandoned || incoming.lost);
    const hasFlushed = await this.flush();
    if (!this.claim.isHeld) return;
    if (isCut || !hasFlushed)
      return note.write({
        state: 'cut',
        deaths: this.handover.deaths,
        oldest: this.hasGathered ? oldest : last?.oldest,
      });
    if (this.hasGathered) {
      const offset = retrying.length > 0 ? await bus.store.offset() : 0;
      const noted = retrying.map(
        ({ incoming, dueAt }) => [incoming.messageId, incoming.attempt, dueAt! + offset] as const,
      );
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
    await this.parts.bus.settlements.ended();
    await nextTurn();
    const [ping] = await Promise.allSettled([this.connection?.ping()]);
    return ping.status === 'fulfilled';
  }
}
