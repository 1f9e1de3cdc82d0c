import type { NatsConnection, Subscription as NatsSubscription } from '@nats-io/transport-node';
import type { ConnectionSettings } from '../built-in-settings.js';
import { connectionClosed } from '../../transport/kit/socket-group.js';
import type { ClusterMemory } from './cluster.js';
import { wireOf, type Driver } from './driver-internals.js';
import { Denied, TooManySubscriptions } from './faults.js';
import { FrameReader, type Received } from './frame-reader.js';
import { FrameWriter } from './frame-writer.js';

const MAX_TICK = 1_000;
const LEAVE_TIMEOUT = 3_000;
const MAX_PEERS = 9;
const NO_BODY = new Uint8Array();

/** A call of `sync`. */
interface Waiter {
  readonly subject: string | undefined;
  resolve(): void;
  reject(error: Error): void;
}

/** The connection to a server. It sends each turn of the event loop in few writes, and tells all its users when it ends. */
export class NatsSocket {
  /** Why it can no longer be used. */
  failure: Error | undefined;
  /** How many subscriptions the server has refused for being too many. */
  refusedSubscriptions = 0;
  onLost: ((cause: Error) => void) | undefined;
  /** Runs before a node in lame duck mode is left, while it still carries messages. Must not reject. */
  onLeaving: (() => Promise<void>) | undefined;
  readonly onEnd = new Set<(cause: Error) => void>();
  readonly onDenied = new Set<(subject: string, error: Error) => void>();
  /** All periodic work runs on one timer. Timeouts count its ticks, so that a blocked event loop does not trip them. */
  readonly onTick = new Set<() => void>();
  readonly tick: number;
  private readonly ticker: NodeJS.Timeout;
  private readonly frames: FrameWriter;
  private readonly reader: FrameReader;
  /** Fails each subscription that the server has yet to confirm, since its refusal does not say which one it means. */
  private readonly unconfirmed = new Set<(error: Error) => void>();
  private readonly waiters = new Set<Waiter>();
  /** The waiters of this turn, which share one ping at its end. */
  private unflushed: Waiter[] = [];
  private turnTasks: (() => void)[] = [];
  private inTurn = false;

  constructor(
    private readonly driver: Driver,
    private readonly client: NatsConnection,
    readonly settings: ConnectionSettings,
    readonly memory: ClusterMemory,
  ) {
    const wire = wireOf(client);
    this.frames = new FrameWriter(wire, () => this.maxPayload ?? 0);
    this.reader = new FrameReader(wire);
    this.tick = Math.min(MAX_TICK, settings.lease / 4);
    this.ticker = setInterval(() => this.onTick.forEach((task) => task()), this.tick).unref();
    void client.closed().then((cause) => this.end(cause ?? new Error('the server closed the connection'), true));
    this.notePeers();
    void this.watchStatus();
  }

  get maxPayload(): number | undefined {
    return this.client.info?.max_payload;
  }

  get serverId(): string | undefined {
    return this.client.info?.server_id;
  }

  get version(): string {
    return this.client.info?.version ?? '';
  }

  get offersJetStream(): boolean {
    return this.client.info?.jetstream === true;
  }

  /** Whether the JetStream in use is on this server, and not behind a link that may be down. */
  get runsJetStream(): boolean {
    const { domain } = this.settings.nats;
    return (
      this.offersJetStream && (domain === undefined || domain === (this.client.info as { domain?: string }).domain)
    );
  }

  /** A leaf node that is in no cluster gives its own name as its cluster's. One without a name cannot be recognized. */
  get isNamedLeaf(): boolean {
    return this.isClustered && this.client.info?.cluster === this.client.info?.server_name;
  }

  get isClustered(): boolean {
    return this.client.info?.cluster !== undefined;
  }

  /** Unlike `isClustered`, it is false for a leaf node that names itself as its cluster. */
  get isClusterMember(): boolean {
    return this.isClustered && !this.isNamedLeaf;
  }

  /** Warns once in the life of the app, and not again after a reconnect. */
  warnOnce(text: string): void {
    if (!this.memory.warnings.has(text)) this.settings.log.warn(text);
    this.memory.warnings.add(text);
  }

  ticksIn(milliseconds: number): number {
    return Math.ceil(milliseconds / this.tick);
  }

  newInbox(): string {
    return this.driver.createInbox(this.settings.driverOptions.inboxPrefix as string | undefined);
  }

  /** Does nothing once the connection is gone: whoever waits for an answer learns of that through `onEnd`. */
  send(subject: string, body?: Uint8Array | string, headers?: string, reply?: string): void {
    if (this.isGone) return;
    this.beginTurn();
    this.frames.publish(subject, typeof body === 'string' ? Buffer.from(body) : (body ?? NO_BODY), headers, reply);
  }

  /** `onMessage` must not throw, as that would end the driver's reading. */
  subscribe(
    subject: string,
    onMessage: (message: Received) => void,
    onDenied?: (error: Error) => void,
    queue?: string,
  ): NatsSubscription | undefined {
    if (this.isGone) return undefined;
    this.frames.flush();
    // The driver sees no message, so it calls back only with errors.
    const subscription = this.client.subscribe(subject, {
      queue,
      callback: (error) => (error ? onDenied?.(new Denied(error)) : undefined),
    });
    this.reader.route(subscription, (message) => (this.failure ? undefined : onMessage(message)));
    // The first is the inbox of all requests. It always fits, and nothing would open it again.
    if (onDenied && subscription.getID() > 1) this.confirm(subscription, onDenied);
    return subscription;
  }

  /** Unsubscribes, and resolves once all that was on its way has arrived, or the connection is gone. */
  async drain(subscription: NatsSubscription | undefined): Promise<void> {
    if (!subscription || subscription.isClosed() || this.isGone) return;
    this.frames.flush();
    // The driver's own promise never settles if the connection dies first.
    void subscription.drain();
    await Promise.allSettled([this.sync()]);
  }

  /** Resolves when the server has read all that was sent. Rejects if it denied a publish on `subject`. */
  sync(subject?: string): Promise<void> {
    if (this.failure) return Promise.reject(this.failure);
    return new Promise((resolve, reject) => {
      const waiter = { subject, resolve, reject };
      this.waiters.add(waiter);
      this.unflushed.push(waiter);
      this.beginTurn();
    });
  }

  /** Runs just before this turn's write. */
  atTurnEnd(task: () => void): void {
    this.turnTasks.push(task);
    this.beginTurn();
  }

  /** Rejects as soon as the connection ends. */
  sleep(milliseconds: number): Promise<void> {
    if (this.failure) return Promise.reject(this.failure);
    return new Promise((resolve, reject) => {
      const wake = (cause?: Error): void => {
        clearTimeout(timer);
        this.onEnd.delete(wake);
        if (cause) reject(cause);
        else resolve();
      };
      const timer = setTimeout(wake, milliseconds);
      this.onEnd.add(wake);
    });
  }

  destroy(): void {
    this.end(connectionClosed(), false);
  }

  private get isGone(): boolean {
    return this.failure !== undefined || this.client.isClosed();
  }

  private confirm(subscription: NatsSubscription, onDenied: (error: Error) => void): void {
    const fail = (error: Error): void => {
      this.unconfirmed.delete(fail);
      subscription.unsubscribe();
      onDenied(error);
    };
    this.unconfirmed.add(fail);
    void Promise.allSettled([this.sync()]).then(() => this.unconfirmed.delete(fail));
  }

  private notePeers(): void {
    const announced = this.settings.driverOptions.ignoreClusterUpdates ? [] : (this.client.info?.connect_urls ?? []);
    // A node that is down now is worth a try later, but not for ever.
    this.memory.peers = [...new Set([...announced, ...this.memory.peers])].slice(0, MAX_PEERS);
  }

  private beginTurn(): void {
    if (this.inTurn) return;
    this.inTurn = true;
    setImmediate(() => this.endTurn());
  }

  private endTurn(): void {
    while (this.turnTasks.length > 0) for (const task of this.turnTasks.splice(0)) task();
    this.inTurn = false;
    if (this.isGone) return;
    if (this.unflushed.length > 0) this.frames.flushWith(() => this.ping());
    else this.frames.flush();
  }

  private ping(): void {
    const batch = this.unflushed;
    this.unflushed = [];
    const settle = (): void => {
      for (const waiter of batch) if (this.waiters.delete(waiter)) waiter.resolve();
    };
    this.client.flush().then(
      // A denial precedes the answer on the wire, but takes more microtasks to come through the driver.
      () => process.nextTick(settle),
      (cause: Error) => this.end(cause, true),
    );
  }

  private async watchStatus(): Promise<void> {
    for await (const status of this.client.status()) {
      if (status.type === 'update') this.notePeers();
      if (status.type === 'ldm' && this.isClustered) void this.leave();
      if (status.type !== 'error') continue;
      if (status.error.message.includes('maximum subscriptions exceeded')) {
        this.refusedSubscriptions++;
        for (const fail of [...this.unconfirmed]) fail(new TooManySubscriptions());
      }
      if (!(status.error instanceof this.driver.PermissionViolationError)) continue;
      if (status.error.operation !== 'publish') continue;
      const { subject } = status.error;
      const error = new Denied(status.error);
      for (const waiter of this.waiters) {
        if (waiter.subject === subject && this.waiters.delete(waiter)) waiter.reject(error);
      }
      for (const listener of this.onDenied) listener(subject, error);
    }
  }

  /** A node in lame duck mode has stopped JetStream, and hangs up only later. */
  private async leave(): Promise<void> {
    await Promise.allSettled([Promise.race([this.onLeaving?.(), this.sleep(LEAVE_TIMEOUT)])]);
    this.end(new Error('the node is shutting down'), true);
  }

  private end(cause: Error, lost: boolean): void {
    if (this.failure) return;
    this.failure = cause;
    clearInterval(this.ticker);
    this.turnTasks = [];
    void this.client.close();
    if (lost) this.onLost?.(cause);
    for (const waiter of this.waiters) waiter.reject(cause);
    this.waiters.clear();
    for (const listener of this.onEnd) listener(cause);
    this.onEnd.clear();
  }
}
