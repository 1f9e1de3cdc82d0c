import { isBrokerFault } from '../../transport/broker-fault.js';
import type { Connection } from '../../transport/connection.js';
import type { Capabilities } from '../../transport/definition.js';
import { refuseRisks, risksOf } from '../../transport/risks.js';
import { errorText, withoutFullStop } from '../../util/error-text.js';
import { BrokerError, ConnectionError, UnsupportedError } from '../../errors.js';
import type { Settings } from '../../config/resolve-settings.js';
import { Blocking } from './blocking.js';
import { LoopMonitor } from './loop-monitor.js';
import { Nodes } from './nodes.js';
import { checkParts } from './parts.js';
import { asBrokerError, PendingCalls, type Operation, type CallOptions } from './pending-calls.js';
import { reconnectDelay } from '../../transport/reconnect-delay.js';
import { sleep, within } from '../../util/waiting.js';
import { watch } from './watchdog.js';

/** A problem that stays the same is logged again after this many rounds. */
const REPORT_EVERY = 12;
const CLOSE_TIMEOUT = 3_000;

/** A subscription that must be opened again on each new connection. */
export interface Restorable {
  /** Never rejects. */
  restore(connection: Connection): Promise<void>;
  connectionLost(): void;
}

/** Keeps one connection to the broker alive, for ever, and carries calls and subscriptions over to the next. */
export class Link {
  readonly feeds = new Set<Restorable>();
  readonly capabilities: Capabilities;
  readonly blocking = new Blocking();
  readonly loop: LoopMonitor;
  /** When the broker last came back from an outage, by `Date.now`. */
  outageEndedAt = 0;
  private inOutage = false;
  private serverId: string | undefined;
  private untimedCalls = 0;
  private readonly calls: PendingCalls;
  private readonly nodes: Nodes;
  private connection: Connection | undefined;
  /** From `connect` until `close` aborts it. */
  private session: AbortController | undefined;
  private connected: Promise<void> | undefined;
  private closing: Promise<void> | undefined;
  private hangingUp: Promise<void> | undefined;
  private closed = false;
  private stopWatching: (() => void) | undefined;

  constructor(private readonly settings: Settings) {
    this.capabilities = settings.transport.capabilities;
    this.loop = new LoopMonitor(settings.lease, settings.log);
    this.calls = new PendingCalls(settings.publishTimeout);
    this.nodes = new Nodes(settings);
  }

  get isConnected(): boolean {
    return this.connection !== undefined;
  }

  get busy(): boolean {
    return this.calls.size > 0 || this.untimedCalls > 0;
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
    if (this.closed) throw this.closedError(subject);
  }

  /** Resolves on the first connection; with `waitForBroker`, rejects after `connectTimeout` or a refused login. */
  async connect(): Promise<void> {
    if (this.closing) await this.closing;
    this.closed = false;
    this.connected ??= this.start();
    await this.connected;
  }

  /** Starts to connect, if nothing has yet. A failure reaches callers through their pending calls. */
  connectSoon(): void {
    if (!this.connected) this.connect().catch(() => undefined);
  }

  /** Opens a feed now, or else with the next connection. */
  keep(feed: Restorable): void {
    this.feeds.add(feed);
    if (this.connection) void feed.restore(this.connection);
    else if (!this.closed) this.connectSoon();
  }

  /** Runs an operation as soon as there is a connection, and again if that is lost first. */
  call<T>(subject: string, bytes: number, operation: Operation<T>, callOptions?: CallOptions): Promise<T> {
    if (this.closed) return Promise.reject(this.closedError(subject));
    this.connectSoon();
    return this.calls.run(subject, bytes, operation, callOptions);
  }

  /**
   * Like `call`, but only the wait for a connection is timed: for work that takes as long as its data is large.
   * An operation that must not start over throws a `BrokerError`.
   */
  async callUntimed<T>(subject: string, operation: Operation<T>): Promise<T> {
    for (;;) {
      const connection = await this.call(subject, 0, async (current) => current);
      this.untimedCalls++;
      try {
        return await operation(connection);
      } catch (cause) {
        if (this.connection === connection || cause instanceof BrokerError) throw asBrokerError(subject, cause);
      } finally {
        this.untimedCalls--;
      }
    }
  }

  /** Waits for pending calls, then disconnects. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown().finally(() => (this.closing = undefined)));
  }

  /** Disconnects until the next call. Use it only while no call is pending. */
  rest(): void {
    if (this.connected && !this.closing) this.hangingUp = this.hangUp();
  }

  /** Ends a rest, and gives the broker a moment to answer. Never rejects. */
  async wake(): Promise<void> {
    if (this.hangingUp && !this.closed) await within(CLOSE_TIMEOUT, Promise.allSettled([this.connect()]));
  }

  private closedError(subject: string): Error {
    const fix = 'Send before the app closes, or call connect() again.';
    return new ConnectionError(`${subject}: the connection to ${this.nodes.name} is closed. ${fix}`);
  }

  private async shutDown(): Promise<void> {
    await within(this.settings.publishTimeout, this.calls.flush());
    this.closed = true;
    await Promise.all([this.hangingUp, this.hangUp()]);
  }

  private async hangUp(): Promise<void> {
    this.loop.stop();
    this.session?.abort();
    this.session = this.connected = undefined;
    const connection = this.detach();
    this.calls.rejectAll(
      new ConnectionError(`The connection to ${this.nodes.name} closed before the broker answered.`),
    );
    if (!connection) return;
    try {
      await within(CLOSE_TIMEOUT, connection.close());
    } catch (error) {
      this.settings.log.warn(`The connection to ${this.nodes.name} did not close cleanly: ${errorText(error)}`);
    }
    connection.destroy();
  }

  private async start(): Promise<void> {
    const session = (this.session = new AbortController());
    const { waitForBroker, connectTimeout } = this.settings;
    try {
      await this.establish(session.signal, waitForBroker ? performance.now() + connectTimeout : Infinity);
    } catch (error) {
      if (this.session === session) {
        this.session = this.connected = undefined;
        this.calls.rejectAll(error as Error);
      }
      throw error;
    }
    if (session.signal.aborted) throw new ConnectionError(`Closed while connecting to ${this.nodes.name}.`);
    this.settings.log.log(`Connected to ${this.nodes.name}, prefix "${this.settings.prefix}"`);
  }

  /** With no deadline it never gives up, not even on a refused login: a broker that is starting may refuse one. */
  private async establish(signal: AbortSignal, deadline = Infinity): Promise<void> {
    const { nodes } = this;
    const reported = new Set<string>();
    for (let failures = 0; !signal.aborted; failures++) {
      const timeout = Math.min(nodes.timeoutAfter(failures), Math.max(deadline - performance.now(), 250));
      try {
        return await this.attempt(signal, timeout);
      } catch (error) {
        if (signal.aborted) return;
        this.inOutage = true;
        const problem = `Cannot connect to ${nodes.name}: ${nodes.withoutLogin(errorText(error))}`;
        if (deadline !== Infinity && isBrokerFault(error)) throw new ConnectionError(problem);
        const left = deadline - performance.now();
        if (left <= 0) {
          const waited = `Gave up after ${this.settings.connectTimeout} ms (connectTimeout)`;
          throw new ConnectionError(`${withoutFullStop(problem)}. ${waited}. Start the broker, or correct its URL.`);
        }
        if (failures % (REPORT_EVERY * nodes.count) === 0) reported.clear();
        if (!reported.has(problem)) this.settings.log.warn(`${withoutFullStop(problem)}. Trying again.`);
        reported.add(problem);
        nodes.advance();
        // The pause comes only once every node has had its turn.
        const rounds = (failures + 1) / nodes.count;
        if (Number.isInteger(rounds)) await sleep(Math.min(reconnectDelay(rounds - 1), left), signal);
      }
    }
  }

  private async attempt(session: AbortSignal, timeout: number): Promise<void> {
    const attempt = new AbortController();
    const giveUp = (): void => attempt.abort(new Error(`no answer within ${Math.round(timeout)} ms`));
    const timer = setTimeout(giveUp, timeout);
    session.addEventListener('abort', giveUp);
    let opened: Connection | undefined;
    const onLost = (cause: Error): void => (opened ? this.lose(opened, cause, session) : attempt.abort(cause));
    try {
      const { transport } = this.settings;
      opened = await transport.connect(this.settings, { url: this.nodes.url, signal: attempt.signal, onLost });
      checkParts(transport, opened);
    } catch (error) {
      throw attempt.signal.aborted && !isBrokerFault(error) ? attempt.signal.reason : error;
    } finally {
      clearTimeout(timer);
      session.removeEventListener('abort', giveUp);
    }
    if (attempt.signal.aborted) {
      opened.destroy();
      throw attempt.signal.reason;
    }
    await this.adopt(opened, onLost);
  }

  private async adopt(connection: Connection, onLost: (cause: Error) => void): Promise<void> {
    this.connection = connection;
    const hasRestarted = this.serverId !== undefined && this.serverId !== connection.serverId;
    if (this.inOutage || hasRestarted) this.outageEndedAt = Date.now();
    this.serverId = connection.serverId;
    this.inOutage = false;
    connection.watchBlocking?.((blocked) => this.connection === connection && this.blocking.set(blocked));
    this.stopWatching = watch(connection, this.settings.lease, onLost);
    // Listeners first, so that this app hears what it queued during the outage.
    await Promise.all([...this.feeds].map((feed) => feed.restore(connection)));
    if (this.connection === connection) this.calls.use(connection);
  }

  private lose(connection: Connection, cause: Error, session: AbortSignal): void {
    if (this.connection !== connection) return;
    this.loop.reportIfToBlame();
    this.detach();
    connection.destroy();
    this.settings.log.warn(
      `Lost the connection to ${this.nodes.name}: ${withoutFullStop(errorText(cause))}. Reconnecting.`,
    );
    void sleep(reconnectDelay(0), session)
      .then(() => this.establish(session))
      .then(() => this.isConnected && this.settings.log.log(`Reconnected to ${this.nodes.name}`));
  }

  private detach(): Connection | undefined {
    const { connection } = this;
    this.connection = undefined;
    this.stopWatching?.();
    this.blocking.set(false);
    this.calls.use(undefined);
    for (const feed of this.feeds) feed.connectionLost();
    return connection;
  }
}
