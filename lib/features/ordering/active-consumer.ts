import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import type { Connection } from '../../transport/connection.js';
import { Header, withHeaders } from '../../bus/common/envelope.js';
import { ConnectionError } from '../../errors.js';
import type { Lock } from '../../store/lock.js';
import { sleep } from '../../util/waiting.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import { dead, type Finish } from '../../bus/worker/outcome.js';
import type { BrokerConsumer } from '../../bus/worker/consumer.js';
import type { Bus } from '../../bus/bus.js';
import type { Process } from '../../bus/worker/step.js';
import type { Workload } from '../../bus/worker/workload.js';
import { DEFAULT_MAX_REDELIVERIES } from '../../config/limits.js';
import { HANDOVER_LIFETIME, type Handover } from './handover.js';
import { KeyLines, type Place } from './key-lines.js';

/** Gathering ends when no message has come back for this long. */
const QUIET = { unknownCount: 1_000, knownCount: 5_000 };
const GATHER_POLL = 20;
const PROBE_AFTER_DEATHS = 2;
const MAX_NOTED = 1_000;
const NOTE_AGAIN_AFTER = 24 * 3_600_000;

export interface ActiveParts {
  readonly orderBy: (payload: unknown) => unknown;
  readonly next: Process;
  readonly broker: BrokerConsumer;
  /** Of the handover note in the store. */
  readonly key: string;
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
  /** How far the takeover has come: all that came back is here, and then it is lined up. */
  private phase: 'gathering' | 'gathered' | 'sorted' = 'gathering';
  private handover: Handover = { state: 'running', deaths: 0 };
  private connection: Connection | undefined;
  private cameBack = { count: 0, at: 0 };

  constructor(
    private readonly lock: Lock,
    private readonly parts: ActiveParts,
  ) {
    this.lines = new KeyLines(parts.orderBy, parts.next, parts.workload, parts.bus.timers, () => this.end(this.mayRun));
  }

  get mayRun(): boolean {
    return !this.ending.signal.aborted && this.lock.isHeld;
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

  /** Another replica may be active soon, so what still runs here must not count. */
  giveUp(): void {
    this.end(true);
    for (const { incoming } of this.lines.running) {
      incoming.run?.abandon(
        new ConnectionError('This replica could not renew its lock in the store, so the task will run again.'),
      );
      incoming.run?.evict();
    }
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
    this.ending.signal.addEventListener(
      'abort',
      () => void this.parts.workload.underway.add(Promise.allSettled([handedOver])),
    );
    return handedOver;
  }

  private async work(onReady: () => void): Promise<void> {
    let last: Handover | undefined;
    try {
      await this.parts.workload.underway.add(this.readNote().then((found) => this.takeOver((last = found), onReady)));
      while (this.mayRun) {
        await sleep(NOTE_AGAIN_AFTER, this.ending.signal);
        await this.note({});
      }
    } finally {
      this.end();
      await this.handOver(last);
    }
  }

  private async takeOver(last: Handover | undefined, onReady: () => void): Promise<void> {
    const { broker, bus } = this.parts;
    this.lines.oldest = last?.oldest ?? [];
    const hasDied = last?.state === 'running';
    if (last && last.state !== 'returned') {
      onReady();
      // The broker may take longer than the store to notice that the last replica is gone, and to take its messages back.
      await sleep(bus.settings.lease / 2, this.ending.signal);
    }
    await this.note({ deaths: (last?.deaths ?? 0) + Number(hasDied), oldest: last?.oldest });
    if (!this.mayRun) return;
    await (this.gathering = broker
      .open(false)
      .then(onReady)
      .then(() => this.gather(last)));
    if (!this.mayRun) return;
    if (this.phase === 'gathered') this.phase = 'sorted';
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
    await this.note({ deaths: 0, suspect: undefined });
  }

  /** A broker hands out what came back first, but not strictly so. */
  private async gather(last: Handover | undefined): Promise<void> {
    const since = performance.now();
    const count = last ? (last.count ?? Infinity) : 0;
    const quiet = count === Infinity ? QUIET.unknownCount : QUIET.knownCount;
    const canGoOn = (): boolean => this.lock.isHeld && !this.isCut && this.parts.broker.active;
    const hasOldest = (): boolean => {
      const here = new Set([...this.lines.places].map(({ incoming }) => incoming.messageId));
      return this.lines.oldest.every((id) => here.has(id));
    };
    const isComplete = (): boolean =>
      (this.cameBack.count >= count && hasOldest()) || performance.now() - Math.max(since, this.cameBack.at) > quiet;
    while (canGoOn() && !isComplete()) await delay(GATHER_POLL);
    if (canGoOn()) this.phase = 'gathered';
  }

  private async restoreRetries(heads: readonly Place[], last: Handover | undefined): Promise<void> {
    if (!last?.retries?.length) return;
    const offset = await this.parts.bus.store.clock.offset();
    const byId = new Map(heads.map((place) => [place.incoming.messageId, place]));
    for (const [id, attempt, due] of last.retries) {
      const place = byId.get(id);
      place?.incoming.becomeCopy(
        withHeaders(place.incoming.packet, { [Header.attempt]: attempt, [Header.deadline]: undefined }),
      );
      if (place) place.dueAt = due - offset;
    }
  }

  /** Finds a message that kills its worker. Each head of a line runs alone, after the note has named it as the suspect. */
  private async probe(heads: readonly Place[], suspect: Handover['suspect']): Promise<void> {
    const maxLosses = this.parts.bus.settings.maxRedeliveries ?? DEFAULT_MAX_REDELIVERIES;
    for (const place of heads) {
      const id = place.incoming.messageId;
      const losses = id === suspect?.id ? suspect.losses : PROBE_AFTER_DEATHS;
      if (id === suspect?.id && losses > maxLosses) {
        place.verdict = dead(new Error(`Its worker was lost ${losses} times, and maxRedeliveries is ${maxLosses}`));
      }
      await this.note({ suspect: { id, losses: place.verdict ? losses : losses + 1 } });
      if (!this.mayRun) return;
      this.lines.start(place);
      while (this.mayRun && this.lines.running.size > 0) await this.nextRunEnd();
      await this.flush();
    }
    await this.note({ suspect: undefined });
  }

  private async handOver(last: Handover | undefined): Promise<void> {
    await this.parts.broker.close();
    while (this.lines.running.size > 0) await this.lines.runEnded.wait();
    const left = this.lines.returnAll();
    const oldest = left.slice(0, MAX_NOTED).map(({ incoming }) => incoming.messageId);
    // A handler that was given up on may still be running.
    const isCut = this.isCut || left.some(({ incoming }) => incoming.run?.isAbandoned || incoming.lost);
    const hasFlushed = await this.flush();
    if (!this.lock.isHeld) return;
    const { deaths } = this.handover;
    const hasGathered = this.phase !== 'gathering';
    // The lock is left to expire, which gives the broker time to take the messages back.
    if (isCut || !hasFlushed)
      return this.writeNote({ state: 'cut', deaths, oldest: hasGathered ? oldest : last?.oldest });
    const returned: Handover | undefined =
      left.length > 0 ? { state: 'returned', deaths: 0, count: left.length, oldest } : undefined;
    // What the last replica noted still holds as far as this one has not acted on it.
    const { retries = await this.retriesOf(left), suspect } = (this.phase !== 'sorted' && last) || {};
    await this.writeNote(hasGathered ? returned && { ...returned, deaths, retries, suspect } : (last ?? returned));
    await this.lock.release();
  }

  private async retriesOf(places: readonly Place[]): Promise<Handover['retries']> {
    const retrying = places.filter(({ dueAt }) => dueAt !== undefined).slice(0, MAX_NOTED);
    const offset = retrying.length > 0 ? await this.parts.bus.store.clock.offset() : 0;
    return retrying.map(({ incoming, dueAt }) => [incoming.messageId, incoming.attempt, dueAt! + offset]);
  }

  /** Changes the note that the next replica finds if this one dies. Once this one may not run, it does nothing. */
  private async note(changes: Partial<Handover>): Promise<void> {
    if (this.mayRun) await this.writeNote((this.handover = { ...this.handover, ...changes }));
  }

  private async readNote(): Promise<Handover | undefined> {
    const text = await this.parts.bus.store.get(this.parts.key);
    return text === undefined ? undefined : (JSON.parse(text) as Handover);
  }

  private writeNote(note: Handover | undefined): Promise<void> {
    return this.lock.set(this.parts.key, note && { value: JSON.stringify(note), lifetime: HANDOVER_LIFETIME });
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
