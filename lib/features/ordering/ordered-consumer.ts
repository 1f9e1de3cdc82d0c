import { errorText } from '../../util/error-text.js';
import { Claim } from '../../store/lock.js';
import { sleep } from '../../util/waiting.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import type { Binding } from '../../bus/worker/binding.js';
import { GIVE_BACK, type Process, type Step } from '../../bus/worker/outcome.js';
import type { QueueFeeds, QueueIntake } from '../../bus/worker/consumer.js';
import type { Services } from '../../bus/worker/services.js';
import type { WindDown } from '../../bus/worker/waiting-room.js';
import { HandoverNote } from './handover.js';
import { Term } from './active-consumer.js';

const STANDBY_POLL = 500;

/** A queue with `orderBy`. One replica at a time is active and consumes it, and the others stand by. */
export class OrderedQueue implements QueueIntake {
  private campaign: AbortController | undefined;
  private ended: Promise<void> = Promise.resolve();
  private term: Term | undefined;
  private next!: Process;
  private readonly warn: (text: () => string) => void;

  constructor(
    private readonly binding: Binding,
    private readonly queue: string,
    private readonly feeds: QueueFeeds,
    private readonly windDown: WindDown,
    private readonly services: Services,
    private readonly wentIdle: () => void,
  ) {
    this.warn = throttledWarning(services.settings.log);
    feeds.onInterrupted = () => this.term?.end(true);
  }

  /** Standing by is healthy too. */
  get active(): boolean {
    return this.campaign !== undefined;
  }

  /** Whether it has yet to hand over. */
  get isLeaving(): boolean {
    return this.term !== undefined && !this.term.mayRun;
  }

  get isTakingOver(): boolean {
    return this.term?.isTakingOver === true;
  }

  /** How many jobs wait for their key or their retry. */
  get waiting(): number {
    return this.term ? this.term.lines.places.size - this.term.lines.running.size : 0;
  }

  /** Before the scheduler. */
  readonly step: Step = (next) => {
    this.next = next;
    return (job, done) => (this.term ? this.term.add(job, done) : done({ kind: 'give back', keepsPlace: true }));
  };

  /** After the scheduler, as a job may have waited there for long. */
  readonly fence: Step = (next) => (job, done) => (this.term?.mayRun ? next(job, done) : done(GIVE_BACK));

  async open(inBackground: boolean): Promise<void> {
    if (this.campaign) return;
    const { signal } = (this.campaign = new AbortController());
    const ready = new Promise<void>((resolve, reject) => {
      let isWaitedFor = !inBackground;
      const onReady = (): void => ((isWaitedFor = false), resolve());
      const onError = (error: Error): void => {
        if (isWaitedFor) reject(error);
        else if (!signal.aborted)
          this.warn(() => `${this.binding.name} waits for its turn on ${this.queue}. ${errorText(error)}`);
        isWaitedFor = false;
      };
      this.ended = this.ended.then(() => this.standBy(signal, onReady, onError)).then(onReady);
    });
    if (!inBackground) await ready;
  }

  async close(): Promise<void> {
    this.campaign?.abort();
    this.campaign = undefined;
    this.term?.end();
    this.windDown.notify();
    await this.term?.stopIntake();
  }

  /** Resolves once the next replica can take over. */
  handedOver(): Promise<void> {
    return this.term ? this.ended : Promise.resolve();
  }

  private async standBy(signal: AbortSignal, onReady: () => void, onError: (error: Error) => void): Promise<void> {
    const { store, settings } = this.services;
    while (!signal.aborted) {
      try {
        const claim = await Claim.take(store, `active:${this.queue}`, settings.lease, { signal });
        if (!(claim instanceof Claim)) onReady();
        else if (signal.aborted) await claim.end();
        else await this.lead(claim, onReady);
      } catch (error) {
        onError(error as Error);
      }
      await sleep(Math.min(STANDBY_POLL, settings.lease / 4), signal);
    }
  }

  private async lead(claim: Claim, onReady: () => void): Promise<void> {
    const { binding, next, feeds, services } = this;
    const note = new HandoverNote(services.store, `handover:${this.queue}`);
    this.term = new Term(claim, { orderBy: binding.orderBy!, next, feeds, note, services });
    try {
      await this.term.run(onReady);
    } finally {
      this.term = undefined;
      this.wentIdle();
    }
  }
}
