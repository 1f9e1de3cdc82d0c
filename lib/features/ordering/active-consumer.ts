import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Reader } from '../../bus/worker/consumer.js';
import type { Incoming } from '../../bus/worker/incoming.js';
import { deadOfLosses, type Finish } from '../../bus/worker/outcome.js';
import { DEFAULT_MAX_REDELIVERIES } from '../../config/limits.js';
import { ConnectionError } from '../../errors.js';
import type { Lock } from '../../store/lock.js';
import type { Connection } from '../../transport/connection.js';
import { queueName } from '../../transport/queue-name.js';
import { sleep } from '../../util/waiting.js';
import { Handover, type Suspect } from './handover.js';
import { KeyLines, Place, type LineParts } from './key-lines.js';

const PROBE_AFTER_DEATHS = 2;
/** How long a probe waits for the next redelivery. If that is too short, another replica dies, but the order holds. */
const ARRIVAL_WAIT = 500;
const NOTE_AGAIN_AFTER = 24 * 3_600_000;

interface ActiveParts extends LineParts {
  readonly concurrency: number;
  readonly broker: Reader;
}

/**
 * One replica's term as the active consumer. The lock only picks the replica. The order rests on the transport, which
 * delivers nothing while an earlier consumer may hold a message. So this one gives nothing back until its runs have
 * ended.
 */
export class ActiveConsumer {
  private readonly lines: KeyLines;
  private readonly ending = new AbortController();
  private handover: Handover | undefined;
  private hasHandedOver = false;
  private connection: Connection | undefined;
  /** Set once it has lost the broker or the lock. A `stall` is its own fault, and counts as a death. */
  private cutBy: 'outage' | 'stall' | undefined;

  constructor(
    private readonly lock: Lock,
    private readonly parts: ActiveParts,
  ) {
    this.lines = new KeyLines(parts, () => (this.ending.signal.aborted ? this.end() : this.cut()));
  }

  get mayRun(): boolean {
    return !this.ending.signal.aborted && this.lock.isHeld;
  }

  /**
   * Whether it lived through an outage but could not hand over, so that its note says it has died. Ask once it has
   * ended.
   */
  get isSurvivor(): boolean {
    return this.handover !== undefined && !this.hasHandedOver && this.cutBy !== 'stall';
  }

  add(incoming: Incoming, done: Finish): void {
    this.connection = incoming.session.connection;
    const place = new Place(incoming, done);
    this.handover?.restore(place);
    this.lines.add(place);
  }

  end(): void {
    this.lines.close();
    this.ending.abort();
  }

  /** Ends it because some of its messages may no longer be in its hands. */
  cut(): void {
    this.cutBy ??= this.parts.bus.link.loop.justStalled ? 'stall' : 'outage';
    this.end();
  }

  /** Another replica may be active soon, and waits for what still runs here. */
  giveUp(): void {
    this.cut();
    const reason = new ConnectionError(
      'This replica could not renew its lock in the store, so the task will run again.',
    );
    for (const { incoming } of this.lines.running) incoming.run?.abandon(reason);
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
    try {
      const handover = await this.parts.workload.underway.add(this.takeOver());
      onReady();
      if (handover.deaths > 0) await this.recover(handover);
      while (this.mayRun) {
        await sleep(NOTE_AGAIN_AFTER, this.ending.signal);
        if (this.mayRun) await handover.update({});
      }
    } finally {
      if (this.lock.isHeld) this.end();
      else this.cut();
      await this.handOver();
    }
  }

  private async takeOver(): Promise<Handover> {
    const { broker, bus } = this.parts;
    const handover = (this.handover = await Handover.begin(bus.store, this.lock, queueName(broker.queue!)));
    if (handover.deaths < PROBE_AFTER_DEATHS) this.lines.open();
    if (this.mayRun) await broker.open(false);
    return handover;
  }

  /** After a death, it watches the messages that may have been running then. Once they have ended, the count starts anew. */
  private async recover(handover: Handover): Promise<void> {
    const { lines } = this;
    await this.until(() => lines.hasReceived);
    const suspects =
      handover.deaths >= PROBE_AFTER_DEATHS
        ? await this.probe(handover)
        : lines.headsThatCameBack().slice(0, this.parts.concurrency);
    if (this.mayRun) lines.open();
    await this.until(() => suspects.every(({ hasEnded }) => hasEnded));
    await this.flush();
    if (this.mayRun) await handover.update({ deaths: 0, suspect: undefined });
  }

  /**
   * Looks for a message that kills its worker, among the first of each key that came back. They arrive one by one, and the
   * killer may be behind some that only fail, so each further death makes it wait longer and look further.
   */
  private async probe(handover: Handover): Promise<Place[]> {
    const { lines, parts } = this;
    const round = handover.deaths - PROBE_AFTER_DEATHS + 1;
    const wait = Math.min(round * ARRIVAL_WAIT, parts.bus.settings.lease);
    const { suspect } = handover;
    const probed = new Map<Place['key'], Place>();
    const next = (): Place | undefined => lines.headsThatCameBack().find(({ key }) => !probed.has(key));
    while (probed.size < round * parts.concurrency) {
      await this.until(() => lines.hasReceivedNew || next() !== undefined, wait);
      const place = next();
      if (!place || !this.mayRun) break;
      probed.set(place.key, place);
      await this.runAlone(place, handover, suspect);
    }
    if (this.mayRun) await handover.update({ suspect: undefined });
    return [...probed.values()];
  }

  /**
   * Notes the message as the suspect before it runs, so that the next replica knows what killed this one. `last` is the
   * suspect that the previous replica noted.
   */
  private async runAlone(place: Place, handover: Handover, last: Suspect | undefined): Promise<void> {
    const maxLosses = this.parts.bus.settings.maxRedeliveries ?? DEFAULT_MAX_REDELIVERIES;
    const id = place.incoming.messageId;
    const losses = id === last?.id ? last.losses : PROBE_AFTER_DEATHS;
    if (id === last?.id && losses > maxLosses) place.verdict = deadOfLosses(losses, maxLosses);
    await handover.update({ suspect: { id, losses: place.verdict ? losses : losses + 1 } });
    if (this.mayRun) this.lines.start(place);
    await this.until(() => this.lines.running.size === 0);
    await this.flush();
  }

  private async handOver(): Promise<void> {
    const { lines, lock } = this;
    await this.parts.broker.close();
    while (lines.running.size > 0) await lines.changed.wait();
    const left = lines.returnAll();
    const mayStillRun = left.some(({ incoming }) => incoming.run?.state === 'evicted');
    const hasFlushed = await this.flush();
    if (!lock.isHeld) return;
    const isCut = this.cutBy !== undefined || !hasFlushed || mayStillRun || left.some(({ incoming }) => incoming.lost);
    if (this.cutBy !== 'stall') await this.handover?.end(left, isCut);
    if (!lock.isHeld) return;
    this.hasHandedOver = true;
    // Shutdown has given up on a handler. Until the lock expires, the process has time to exit.
    if (!mayStillRun) await lock.release();
  }

  /** Also ends when this replica may no longer run, or after `timeout`. */
  private async until(condition: () => boolean, timeout?: number): Promise<void> {
    const { changed } = this.lines;
    let isOver = false;
    const giveUp = (): void => {
      isOver = true;
      changed.notify();
    };
    const cancel = timeout === undefined ? undefined : this.parts.bus.timers.after(timeout, giveUp);
    while (this.mayRun && !isOver && !condition()) await changed.wait();
    cancel?.();
  }

  /** Resolves to whether the broker has heard of all that was settled. */
  private async flush(): Promise<boolean> {
    await this.parts.bus.settlements.ended();
    await nextTurn();
    const [ping] = await Promise.allSettled([this.connection?.ping()]);
    return ping.status === 'fulfilled';
  }
}
