import { errorText } from '../../util/error-text.js';
import { Claim } from '../../store/lock.js';
import { sleep } from '../../util/waiting.js';
import { throttledWarning } from '../../util/throttled-warning.js';
import { CANCELLED } from '../../bus/worker/outcome.js';
import type { BrokerConsumer, Consumer } from '../../bus/worker/consumer.js';
import type { Bus } from '../../bus/bus.js';
import { queueName } from '../../transport/queue-name.js';
import type { Process, Step } from '../../bus/worker/step.js';
import type { Workload } from '../../bus/worker/workload.js';
import { HandoverNote } from './handover.js';
import { ActiveConsumer } from './active-consumer.js';

const STANDBY_POLL = 500;

/** A queue with `orderBy`. One replica at a time is active and consumes it, and the others stand by. */
export class OrderedConsumer implements Consumer {
  private campaign: AbortController | undefined;
  private ended: Promise<void> = Promise.resolve();
  /** While this replica is the active one. */
  private current: ActiveConsumer | undefined;
  private broker!: BrokerConsumer;
  private next!: Process;
  private readonly warn: (text: () => string) => void;

  constructor(
    private readonly name: string,
    private readonly orderBy: (payload: unknown) => unknown,
    private readonly workload: Workload,
    private readonly bus: Bus,
  ) {
    this.warn = throttledWarning(bus.settings.log);
  }

  over(broker: BrokerConsumer): this {
    this.broker = broker;
    broker.onInterrupted = () => this.current?.end(true);
    return this;
  }

  private get queue(): string {
    return queueName(this.broker.queue!);
  }

  /** Standing by is healthy too. */
  get active(): boolean {
    return this.campaign !== undefined;
  }

  /** Before the slots. */
  readonly step: Step = (next) => {
    this.next = next;
    return (incoming, done) =>
      this.current ? this.current.add(incoming, done) : done({ kind: 'cancelled', keepsPlace: true });
  };

  /** In the slot, as a message may have waited long for that. */
  readonly fence: Step = (next) => (incoming, done) => (this.current?.mayRun ? next(incoming, done) : done(CANCELLED));

  async open(inBackground: boolean): Promise<void> {
    if (this.campaign) return;
    const { signal } = (this.campaign = new AbortController());
    const ready = new Promise<void>((resolve, reject) => {
      let isWaitedFor = !inBackground;
      const onReady = (): void => {
        isWaitedFor = false;
        resolve();
      };
      const onError = (error: Error): void => {
        if (isWaitedFor) reject(error);
        else if (!signal.aborted)
          this.warn(() => `${this.name} waits for its turn on ${this.queue}. ${errorText(error)}`);
        isWaitedFor = false;
      };
      this.ended = this.ended.then(() => this.standBy(signal, onReady, onError)).then(onReady);
    });
    if (!inBackground) await ready;
  }

  async close(): Promise<void> {
    this.campaign?.abort();
    this.campaign = undefined;
    this.current?.end();
    await this.current?.close();
  }

  private async standBy(signal: AbortSignal, onReady: () => void, onError: (error: Error) => void): Promise<void> {
    const { store, settings } = this.bus;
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
    const { orderBy, next, broker, workload, bus } = this;
    const note = new HandoverNote(bus.store, `handover:${this.queue}`);
    this.current = new ActiveConsumer(claim, { orderBy, next, broker, workload, note, bus });
    try {
      await this.current.run(onReady);
    } finally {
      this.current = undefined;
    }
  }
}
