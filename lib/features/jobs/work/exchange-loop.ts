import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Link } from '../../../bus/link/link.js';
import { ConnectionError } from '../../../errors.js';
import type { Connection } from '../../../transport/connection.js';
import { reconnectDelay } from '../../../transport/reconnect-delay.js';
import { errorText } from '../../../util/error-text.js';
import { throttledWarning } from '../../../util/throttled-warning.js';
import { Signal } from '../../../util/waiting.js';

/** How often a worker with an urgent exchange looks whether its connection is back. */
const CONNECTION_POLL = 50;

interface Exchanger {
  /** Whether an exchange is worth waiting for a connection. */
  readonly isUrgent: () => boolean;
  readonly exchange: (connection: Connection) => Promise<void>;
  /** The link is closed, so no further exchange can reach the store. */
  readonly onClosed: () => void;
  readonly onIdle: () => void;
}

/** Runs a worker's exchanges with the store: one at a time, for all that came up meanwhile, and again after a failure. */
export class ExchangeLoop {
  private isRunning = false;
  private isWanted = false;
  private readonly stopped = new Signal();
  private readonly warn: (text: () => string) => void;
  /** Those who wait for an exchange that has yet to begin. */
  private next: Signal | undefined;

  constructor(
    private readonly name: string,
    private readonly link: Link,
    private readonly exchanger: Exchanger,
  ) {
    this.warn = throttledWarning(link.settings.log);
  }

  get isBusy(): boolean {
    return this.isRunning;
  }

  ask(): void {
    this.isWanted = true;
    if (!this.isRunning) void this.run();
  }

  /** Like `ask`, and resolves once that exchange has ended, however it ended. */
  askAndWait(): Promise<void> {
    const ended = (this.next ??= new Signal()).wait();
    this.ask();
    return ended;
  }

  /** Resolves once no exchange is under way or wanted. */
  async idle(): Promise<void> {
    if (this.isRunning) await this.stopped.wait();
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    for (let failures = 0; this.isWanted;) {
      await nextTurn();
      const { next } = this;
      [this.isWanted, this.next] = [false, undefined];
      const mustRepeat = await this.attempt();
      next?.notify();
      if (mustRepeat) {
        await sleep(reconnectDelay(failures++), undefined, { ref: false });
        this.isWanted = true;
      } else failures = 0;
    }
    this.isRunning = false;
    this.exchanger.onIdle();
    this.stopped.notify();
  }

  /** Makes one exchange. Resolves to whether that has failed and must be repeated. */
  private async attempt(): Promise<boolean> {
    const { link, exchanger } = this;
    if (!link.isConnected && !exchanger.isUrgent()) return false;
    try {
      await (link.isConnected ? link.callUntimed(this.name, this.exchange) : this.awaitConnection());
      return false;
    } catch (error) {
      if (error instanceof ConnectionError) exchanger.onClosed();
      else this.warn(() => `${errorText(error)} Its jobs wait until the store answers.`);
      return !(error instanceof ConnectionError);
    }
  }

  /** A lost connection is no failure here. The link would then wait for the next one, and so hold up a shutdown. */
  private readonly exchange = (connection: Connection): Promise<void> =>
    this.exchanger.exchange(connection).catch((error: unknown) => {
      if (this.link.isConnected) throw error;
      this.isWanted = true;
    });

  /** It polls, because a call pending on the link would hold up a shutdown that has already given up on this worker. */
  private async awaitConnection(): Promise<void> {
    this.link.checkOpen(this.name);
    this.link.connectSoon();
    await sleep(CONNECTION_POLL, undefined, { ref: false });
    this.isWanted = true;
  }
}
