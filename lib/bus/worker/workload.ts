import { MAX_WAITING_BYTES, MAX_WAITING_MESSAGES } from '../../config/limits.js';
import { runIsolated } from '../../util/async-scope.js';
import { LinkedList } from '../../util/linked-list.js';
import type { Timers } from '../../util/timers.js';
import { Underway } from '../../util/underway.js';
import { Signal } from '../../util/waiting.js';
import type { Incoming, Wait } from './incoming.js';
import { CANCELLED, dead, type Finish, type Outcome } from './outcome.js';
import { deferred, type Process } from './step.js';

const FAULT_DELAY = 1_000;

/** While `held`, no message starts. Once `closed`, none waits for that to change either. */
type Gate = 'open' | 'held' | 'closed';

/**
 * Owns the messages that one handler has in this process. Whatever makes a message wait notes that here, so a stop or a
 * pause tells only this class: `hold`, end the broker's deliveries, then `close`.
 */
export class Workload {
  /** Other work that the handler is not idle without, such as storing a retry. */
  readonly underway = new Underway(() => this.notifyIfIdle());
  /** In order of arrival. */
  private readonly messages = new LinkedList<Incoming>();
  /** Those of them that sit out a delay, because no broker can hold them. */
  private readonly delayed = { count: 0, bytes: 0 };
  private gate: Gate = 'closed';
  private readonly gateOfTopic = new Map<string, Gate>();
  private readonly wentIdle = new Signal();

  constructor(
    private readonly timers: Timers,
    /** Hears of each failure of the work in `passOnAfter`. */
    private readonly onFault: (error: unknown) => void,
  ) {}

  get all(): Incoming[] {
    return this.messages.toArray();
  }

  get isStopped(): boolean {
    return this.gate !== 'open';
  }

  get isBusy(): boolean {
    return this.messages.size > this.delayed.count || this.underway.size > 0;
  }

  /** Like `isBusy`, but not for messages whose wait is idle. */
  get isWorking(): boolean {
    return this.underway.size > 0 || this.all.some(({ wait }) => !wait?.isIdle);
  }

  get hasRoomForDelay(): boolean {
    const { count, bytes } = this.delayed;
    return !this.isStopped && count < MAX_WAITING_MESSAGES && bytes < MAX_WAITING_BYTES;
  }

  async idle(): Promise<void> {
    while (this.isBusy) await this.wentIdle.wait();
  }

  /** Owns a message until the pipeline has an outcome for it, which goes to `settle`. */
  process(incoming: Incoming, pipeline: Process, settle: (incoming: Incoming, outcome: Outcome) => void): void {
    this.messages.add(incoming);
    pipeline(incoming, (outcome) => {
      this.messages.delete(incoming);
      incoming.wait = undefined;
      settle(incoming, outcome);
      this.notifyIfIdle();
    });
  }

  /** Notes what a message waits for, or with `undefined` that it goes on. */
  setWait(incoming: Incoming, wait: Wait | undefined): void {
    incoming.wait = wait;
  }

  /**
   * Passes a message on after `work`, unless that resolves to an outcome. If it rejects, as while the store is away, a
   * task comes again a moment later, and a plain broadcast fails. A stop or a pause does not wait for `work`: it gives
   * the message back, and `isWanted` turns false.
   */
  passOnAfter(
    work: (incoming: Incoming, isWanted: () => boolean) => Promise<Outcome | void>,
    next: Process,
    incoming: Incoming,
    done: Finish,
  ): void {
    const wait = (incoming.wait = { cancel: () => done(CANCELLED) });
    const goOn = (outcome: Outcome | void): void => {
      if (incoming.wait !== wait) return;
      incoming.wait = undefined;
      if (outcome) done(outcome);
      else runIsolated(next, incoming, done);
    };
    work(incoming, () => incoming.wait === wait && !incoming.lost).then(goOn, (error: unknown) => {
      if (!incoming.shared) return goOn(dead(error));
      this.onFault(error);
      goOn({ ...deferred(incoming, FAULT_DELAY), staysHere: true });
    });
  }

  /** Keeps a message that has its outcome here for a while. It does not keep the handler busy. */
  delay(incoming: Incoming, delay: number, onDue: () => void, onCancelled: () => void, moreBytes = 0): void {
    const bytes = incoming.packet.body.length + moreBytes;
    const endWith = (next: () => void) => (): void => {
      cancelTimer();
      this.messages.delete(incoming);
      this.delayed.count--;
      this.delayed.bytes -= bytes;
      incoming.wait = undefined;
      next();
    };
    const cancelTimer = this.timers.after(delay, endWith(onDue));
    this.messages.add(incoming);
    this.delayed.count++;
    this.delayed.bytes += bytes;
    incoming.wait = { cancel: endWith(onCancelled), isIdle: true };
  }

  gateFor({ queue }: Incoming): Gate {
    const own = this.gateOfTopic.size > 0 ? this.gateOfTopic.get(queue!.topic) : undefined;
    return this.gate === 'closed' ? 'closed' : (own ?? this.gate);
  }

  // Each of these three is for the queue of one topic, or without one for the whole handler.

  open(topic?: string): void {
    if (topic === undefined) this.gate = 'open';
    else if (!this.gateOfTopic.delete(topic)) return;
    for (const incoming of this.all) if (this.gateFor(incoming) === 'open') incoming.wait?.resume?.();
  }

  hold(topic?: string): void {
    if (topic === undefined) return void (this.gate = 'held');
    if (!this.gateOfTopic.has(topic)) this.gateOfTopic.set(topic, 'held');
    // A message that waits in its slot, as for a batch or a rate limit, would otherwise start during the pause.
    this.cancelWaits(({ queue, run }) => queue!.topic === topic && run?.hasSlot === true);
  }

  close(topic?: string): void {
    if (topic === undefined) this.gate = 'closed';
    else this.gateOfTopic.set(topic, 'closed');
    this.cancelWaits((incoming) => this.gateFor(incoming) === 'closed');
  }

  /** How many sit out a delay. */
  get delayedCount(): number {
    return this.delayed.count;
  }

  private cancelWaits(isMeant: (incoming: Incoming) => boolean): void {
    for (const incoming of this.all) {
      const { wait } = incoming;
      if (!wait || !isMeant(incoming)) continue;
      incoming.wait = undefined;
      wait.cancel();
    }
  }

  private notifyIfIdle(): void {
    if (!this.isBusy) this.wentIdle.notify();
  }
}
