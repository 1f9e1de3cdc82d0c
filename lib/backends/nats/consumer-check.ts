import type { Durable } from './durables.js';
import { Denied } from './faults.js';
import type { JetStream } from './jetstream.js';

interface Outcomes {
  /** The consumer was deleted or replaced, or this user may not use it. */
  lost(cause: Error): void;
  found(): Promise<void>;
}

/** Asks the server whether a consumer is still the one that a reader opened. One check runs at a time. */
export class ConsumerCheck {
  /** Set where a check should run on the next tick, so that a server that keeps refusing is not asked in a loop. */
  isDue = false;
  private isRunning = false;
  private isReportedDeleted = false;

  constructor(
    private readonly js: JetStream,
    private readonly durable: Durable,
    private readonly outcomes: Outcomes,
  ) {}

  /** Never rejects. */
  async run(isReportedDeleted: boolean): Promise<void> {
    this.isReportedDeleted ||= isReportedDeleted;
    this.isDue = this.isRunning;
    if (this.isRunning) return;
    this.isRunning = true;
    try {
      if (await this.isSameConsumer()) await this.outcomes.found();
      else this.outcomes.lost(new Error(`the consumer ${this.durable.place.name} was deleted or replaced`));
    } catch (error) {
      if (error instanceof Denied) this.outcomes.lost(error);
      else this.isDue = true;
    } finally {
      this.isRunning = false;
    }
  }

  private async isSameConsumer(): Promise<boolean> {
    const { place, info } = this.durable;
    const now = await this.js.consumerInfo(place);
    if (!now || now.config.deliver_subject !== info.config.deliver_subject) return false;
    // The nodes of a cluster disagree on when a consumer was created, so there a new time alone proves nothing.
    const trustsTime = this.isReportedDeleted || !this.js.socket.isClustered;
    return !trustsTime || Date.parse(now.created) === Date.parse(info.created);
  }
}
