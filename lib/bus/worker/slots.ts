import type { Packet } from '../../transport/connection.js';
import { PREFETCH_BYTES } from '../../transport/kit/prefetch.js';
import { runIsolated } from '../../util/async-scope.js';
import { WaitingMessage, type Backlog } from './backlog.js';
import type { Binding } from './binding.js';
import type { Wait } from './incoming.js';
import { CANCELLED } from './outcome.js';
import { Run } from './run.js';
import type { Process, Step } from './step.js';
import type { TimeSlice } from './time-slice.js';
import type { Workload } from './workload.js';

export interface SlotsObserver {
  /** A message has arrived, and cannot start yet. */
  messageWaits(): void;
  runEnded(duration: number, packet: Packet): void;
}

/** Starts a handler's messages: in order of arrival, as slots come free, and with turns left for the event loop. */
export class Slots {
  observer: SlotsObserver | undefined;
  private isFilling = false;
  private isYielding = false;
  private isHeld = false;
  private running = 0;
  private runningBytes = 0;
  private next!: Process;
  /** All messages of the backlog share this one `Wait`. */
  private readonly waitForSlot: Wait = {
    cancel: () => {
      const cancelled = this.backlog.take((incoming) => this.workload.gateFor(incoming) === 'closed');
      for (const { done } of cancelled) done(CANCELLED);
    },
  };

  constructor(
    private readonly limits: Pick<Binding, 'concurrency' | 'slots'>,
    private readonly backlog: Backlog,
    private readonly workload: Workload,
    private readonly slice: TimeSlice,
  ) {}

  /** Its place in the pipeline. The steps before it take no slot; those after it run in one. */
  readonly step: Step = (next) => {
    this.next = next;
    return (incoming, done) => {
      if (this.workload.gateFor(incoming) === 'closed') return done(CANCELLED);
      this.lineUp(new WaitingMessage(incoming, done));
      if (this.backlog.size > 0) this.observer?.messageWaits();
    };
  };

  /** How many messages wait for a slot. */
  get waiting(): number {
    return this.backlog.size;
  }

  /** Takes out the messages that wait for a slot. The caller gives each its outcome. */
  withdrawWaiting(): WaitingMessage[] {
    return this.backlog.take(() => true);
  }

  /** No message starts until `work` has ended. */
  async holdDuring(work: Promise<unknown>): Promise<void> {
    this.isHeld = true;
    await Promise.allSettled([work]);
    this.isHeld = false;
    this.fill();
  }

  /** A message in a slot is decoded, so past `PREFETCH_BYTES` a batch handler takes no more than its `slots`. */
  private get hasRoom(): boolean {
    const { concurrency, slots = concurrency } = this.limits;
    return this.running < (this.runningBytes < PREFETCH_BYTES ? concurrency : slots);
  }

  private lineUp(waiting: WaitingMessage): void {
    this.workload.setWait(waiting.incoming, this.waitForSlot);
    this.backlog.push(waiting);
    this.fill();
  }

  private fill(): void {
    // A run can end as soon as it starts, and a long backlog of those must not become a deep recursion.
    if (this.isFilling || this.isHeld) return;
    this.isFilling = true;
    try {
      while (this.hasRoom && this.backlog.size > 0) {
        // Yielding lets the socket deliver more, so a backlog that is close to dropping broadcasts does not yield.
        const mayYield = !this.backlog.crowded;
        if (mayYield && this.isYielding) return;
        const now = performance.now();
        if (mayYield && !this.slice.allows(now)) return this.yield();
        this.start(this.backlog.shift()!, now);
      }
    } finally {
      this.isFilling = false;
    }
  }

  private start(waiting: WaitingMessage, now: number): void {
    const { incoming, done } = waiting;
    const gate = this.workload.gateFor(incoming);
    if (incoming.lost || gate === 'closed') return done(CANCELLED);
    if (gate === 'held') {
      const wait = { cancel: () => done(CANCELLED), resume: () => this.lineUp(waiting), isIdle: true };
      return this.workload.setWait(incoming, wait);
    }
    this.workload.setWait(incoming, undefined);
    const bytes = incoming.packet.body.length;
    this.running++;
    this.runningBytes += bytes;
    incoming.run = new Run(now, (outcome) => {
      this.running--;
      this.runningBytes -= bytes;
      this.observer?.runEnded(performance.now() - now, incoming.packet);
      done(outcome);
      this.fill();
    });
    runIsolated(this.next, incoming, incoming.run.end);
  }

  private yield(): void {
    this.isYielding = true;
    this.slice.waitForNext(() => {
      this.isYielding = false;
      this.fill();
    });
  }
}
