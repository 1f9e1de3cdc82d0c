import type { Settings } from '../../config/resolve-settings.js';
import { BrokerError, ConnectionError, UnsupportedError } from '../../errors.js';
import type { Connection } from '../../transport/connection.js';
import type { Capabilities } from '../../transport/definition.js';
import { reconnectDelay } from '../../transport/reconnect-delay.js';
import { refuseRisks, risksOf } from '../../transport/risks.js';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import { Underway } from '../../util/underway.js';
import { sleep, within } from '../../util/waiting.js';
import { Blocking } from './blocking.js';
import { Dialer } from './dialer.js';
import { LoopMonitor } from './loop-monitor.js';
import { Outages } from './outages.js';
import { asBrokerError, PendingCalls, type CallOptions, type Operation } from './pending-calls.js';
import { watch } from './watchdog.js';

const CLOSE_TIMEOUT = 3_000;

/** What must be set up again on each new connection. */
export interface Restorable {
  /** Never rejects. */
  restore(connection: Connection): Promise<void>;
  connectionLost(): void;
}

type State =
  /** The next call connects. */
  | { readonly name: 'idle' }
  /** It has a connection, or dials for one until `dialing` aborts. `started` is the outcome of the first dial. */
  | { readonly name: 'open'; readonly dialing: AbortController; readonly started: Promise<void> }
  /** Calls are refused until `connect`. */
  | { readonly name: 'closed' };

/** Keeps one connection to the broker alive, for ever, and carries calls and feeds over to the next. */
export class Link {
  readonly feeds = new Set<Restorable>();
  readonly capabilities: Capabilities;
  readonly blocking = new Blocking();
  readonly outages = new Outages();
  readonly loop: LoopMonitor;
  private readonly calls: PendingCalls;
  private readonly untimedCalls = new Underway();
  private readonly dialer: Dialer;
  private state: State = { name: 'idle' };
  private live: { readonly connection: Connection; readonly stopWatching: () => void } | undefined;
  /** The end of `close`, and of the latest `rest`. */
  private closing: Promise<void> | undefined;
  private resting: Promise<void> | undefined;

  constructor(readonly settings: Settings) {
    this.capabilities = settings.transport.capabilities;
    this.loop = new LoopMonitor(settings.lease, settings.log);
    this.calls = new PendingCalls(settings.publishTimeout);
    this.dialer = new Dialer(settings, this.outages, { connected: this.adopt.bind(this), lost: this.lose.bind(this) });
  }

  get isConnected(): boolean {
    return this.live !== undefined;
  }

  get busy(): boolean {
    return this.calls.size > 0 || this.untimedCalls.size > 0;
  }

  require(capability: keyof Capabilities, what: string): void {
    if (this.capabilities[capability]) return;
    throw new UnsupportedError(`The ${this.settings.backend} backend cannot ${what}. Do without, or change backend.`);
  }

  /** Throws where the server could lose what is stored on it. Call it in an operation, with that one's connection. */
  refuseRisks(connection: Connection, role: 'writer' | 'worker'): void {
    const risks = risksOf(connection);
    if (risks.length === 0) return;
    const own = role === 'worker' ? risks : risks.filter(({ onlyForWorkers }) => !onlyForWorkers);
    refuseRisks(own, this.settings.acceptRisks);
  }

  /** Like `refuseRisks`, for what is about to start. It waits for a connection. */
  checkRisks(subject: string, role: 'writer' | 'worker'): Promise<void> {
    return this.call(subject, 0, async (connection) => this.refuseRisks(connection, role));
  }

  checkOpen(subject: string): void {
    if (this.state.name === 'closed') throw this.closedError(subject);
  }

  /** Resolves on the first connection; with `waitForBroker`, rejects after `connectTimeout` or a refused login. */
  async connect(): Promise<void> {
    if (this.closing) await this.closing;
    if (this.state.name !== 'open') {
      const dialing = new AbortController();
      this.state = { name: 'open', dialing, started: this.start(dialing) };
    }
    await this.state.started;
  }

  /** Starts to connect, if nothing has yet. A failure reaches callers through their pending calls. */
  connectSoon(): void {
    if (this.state.name !== 'open') this.connect().catch(() => undefined);
  }

  /** Opens a feed now, or else with the next connection. */
  keep(feed: Restorable): void {
    this.feeds.add(feed);
    if (this.live) void feed.restore(this.live.connection);
    else if (this.state.name === 'idle') this.connectSoon();
  }

  /** Runs an operation as soon as there is a connection, and again if that is lost first. */
  call<T>(subject: string, bytes: number, operation: Operation<T>, options?: CallOptions): Promise<T> {
    if (this.state.name === 'closed') return Promise.reject(this.closedError(subject));
    this.connectSoon();
    return this.calls.run(subject, bytes, operation, options);
  }

  /**
   * Like `call`, but only the wait for a connection is timed: for work that takes as long as its data is large.
   * An operation that must not start over throws a `BrokerError`.
   */
  async callUntimed<T>(subject: string, operation: Operation<T>): Promise<T> {
    for (;;) {
      const connection = await this.call(subject, 0, async (current) => current);
      try {
        return await this.untimedCalls.add(operation(connection));
      } catch (cause) {
        if (this.live?.connection === connection || cause instanceof BrokerError) throw asBrokerError(subject, cause);
      }
    }
  }

  /** Waits for pending calls, then disconnects. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown().finally(() => (this.closing = undefined)));
  }

  /** Disconnects until the next call. Use it only while no call is pending. */
  rest(): void {
    if (this.state.name === 'open' && !this.closing) this.resting = this.hangUp('idle');
  }

  /** Connects again after `rest`, and waits a short time for that. Never rejects. */
  async wake(): Promise<void> {
    if (this.resting && this.state.name !== 'closed') await within(CLOSE_TIMEOUT, Promise.allSettled([this.connect()]));
  }

  private closedError(subject: string): Error {
    const fix = 'Send before the app closes, or call connect() again.';
    return new ConnectionError(`${subject}: the connection to ${this.dialer.name} is closed. ${fix}`);
  }

  private async shutDown(): Promise<void> {
    await within(this.settings.publishTimeout, this.calls.flush());
    await Promise.all([this.resting, this.hangUp('closed')]);
  }

  private async hangUp(next: 'idle' | 'closed'): Promise<void> {
    const { name } = this.dialer;
    this.loop.stop();
    if (this.state.name === 'open') this.state.dialing.abort();
    this.state = { name: next };
    const connection = this.detach();
    this.calls.rejectAll(new ConnectionError(`The connection to ${name} closed before the broker answered.`));
    if (!connection) return;
    try {
      await within(CLOSE_TIMEOUT, connection.close());
    } catch (error) {
      this.settings.log.warn(`The connection to ${name} did not close cleanly: ${errorText(error)}`);
    }
    connection.destroy();
  }

  private async start({ signal }: AbortController): Promise<void> {
    const { waitForBroker, connectTimeout, prefix, log } = this.settings;
    try {
      await this.dialer.dial(signal, waitForBroker ? performance.now() + connectTimeout : Infinity);
    } catch (error) {
      if (!signal.aborted) {
        this.state = { name: 'idle' };
        this.calls.rejectAll(error as Error);
      }
      throw error;
    }
    if (signal.aborted) throw new ConnectionError(`Closed while connecting to ${this.dialer.name}.`);
    log.log(`Connected to ${this.dialer.name}, prefix "${prefix}"`);
  }

  private async adopt(connection: Connection): Promise<void> {
    const stopWatching = watch(connection, this.settings.lease, this.outages, (cause) => this.lose(connection, cause));
    const live = (this.live = { connection, stopWatching });
    connection.watchBlocking?.((blocked) => this.live === live && this.blocking.set(blocked));
    // Feeds first, so that this app hears what it queued during the outage.
    await Promise.all([...this.feeds].map((feed) => feed.restore(connection)));
    if (this.live === live) this.calls.use(connection);
  }

  private lose(connection: Connection, cause: Error): void {
    const { state, dialer, settings } = this;
    if (this.live?.connection !== connection || state.name !== 'open') return;
    this.loop.reportIfToBlame();
    this.detach();
    connection.destroy();
    settings.log.warn(`Lost the connection to ${dialer.name}: ${withoutFullStop(errorText(cause))}. Reconnecting.`);
    void sleep(reconnectDelay(0), state.dialing.signal)
      .then(() => dialer.dial(state.dialing.signal))
      .then(() => this.isConnected && settings.log.log(`Reconnected to ${dialer.name}`));
  }

  private detach(): Connection | undefined {
    const { live } = this;
    this.live = undefined;
    live?.stopWatching();
    this.blocking.set(false);
    this.calls.use(undefined);
    for (const feed of this.feeds) feed.connectionLost();
    return live?.connection;
  }
}
