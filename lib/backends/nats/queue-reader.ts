import type { Subscription } from '@nats-io/transport-node';
import { LinkedList } from '../../util/linked-list.js';
import type { Intake } from '../../transport/connection.js';
import { LeaseClock } from '../../transport/kit/lease-clock.js';
import type { Durable } from './durables.js';
import { Denied } from './faults.js';
import type { Held } from './held.js';
import type { JetStream } from './jetstream.js';
import { nanos } from './names.js';
import { Mark, pack, withId, type Marks } from './packets.js';
import type { NatsSocket } from './socket.js';

export interface Sink {
  /** Must not throw. */
  take(message: Held, reader: QueueReader): void;
  lost(cause: Error): void;
  /**
   * Whether what goes back is stored anew. The server counts a message that was only refused as running, and cannot
   * purge it, until somebody takes it again.
   */
  readonly returnsCopies?: boolean;
}

/** Takes messages from a consumer on the server, and keeps each one's lease until it is settled. */
export abstract class QueueReader implements Intake {
  readonly lease: LeaseClock;
  protected readonly socket: NatsSocket;
  protected readonly held = new LinkedList<Held>();
  protected subscription: Subscription | undefined;
  protected stopped = false;
  /** Ticks since the server last showed that the consumer is there. */
  protected quiet = 0;
  private parked = 0;
  /** How many stalls the socket has yet to be read past. */
  private catchingUp = 0;
  private readonly returning = new Map<Held, Promise<void>>();
  private stopping: Promise<void> | undefined;
  private checking: Promise<void> | undefined;
  private doubted = false;
  private isReportedDeleted = false;
  private gone = false;

  constructor(
    protected readonly js: JetStream,
    readonly durable: Durable,
    protected prefetch: number,
    protected readonly sink: Sink,
  ) {
    this.socket = js.socket;
    this.lease = new LeaseClock(Math.max(this.socket.settings.lease, durable.info.config.ack_wait! / 1e6), () =>
      this.catchUp(),
    );
  }

  get finished(): boolean {
    return this.gone || (this.stopped && this.subscription === undefined && this.held.size === 0);
  }

  protected get slotsTaken(): number {
    return this.held.size - this.parked;
  }

  abstract start(): void;

  ack(message: Held): void {
    if (!this.letGo(message)) return;
    this.socket.send(message.reply);
    // What others read too is removed later, once they have it.
    if (!this.durable.keepsAcked || this.js.taskConsumers.isShared(this.durable.place)) return;
    const request = `{"seq":${message.receipt.sequence},"no_erase":true}`;
    this.js.tell(`STREAM.MSG.DELETE.${this.durable.place.stream}`, request);
  }

  refuse(message: Held, delay = 0): void {
    if (this.letGo(message)) this.socket.send(message.reply, nak(delay));
  }

  /** Frees the slot and ends the keep-alives, without a word to the server. */
  letGo(message: Held): boolean {
    if (!this.held.delete(message)) return false;
    if (message.isParked) this.parked--;
    this.slotFreed();
    return true;
  }

  park(message: Held): void {
    if (!message.list || message.isParked) return;
    message.isParked = true;
    this.parked++;
    this.slotFreed();
  }

  /** `seen` is false for a message that only waited here, and so must not count as redelivered. */
  giveBack(message: Held, seen = true): void {
    if (!message.list || this.returning.has(message)) return;
    // A copy would go to the end of the queue, and a parked message keeps its place.
    if (!this.sink.returnsCopies || message.isParked) return this.refuse(message);
    const returned = this.storeAnew(message, seen).then(
      () => this.ack(message),
      () => this.refuse(message),
    );
    this.returning.set(
      message,
      returned.finally(() => this.returning.delete(message)),
    );
  }

  stop(): Promise<void> {
    this.stopped = true;
    return (this.stopping ??= this.endIntake());
  }

  async giveAllBack(): Promise<void> {
    for (const message of this.held.toArray()) this.giveBack(message);
    await this.returned();
  }

  async refuseAll(): Promise<void> {
    for (const message of this.held.toArray()) if (!this.returning.has(message)) this.refuse(message);
    await this.returned();
  }

  tick(): void {
    this.lease.renew();
    for (const message of this.held.toArray()) this.socket.send(message.reply, '+WPI');
    if (this.doubted || this.isOverdue()) this.check();
  }

  /** Asks the server whether the consumer is still the one that this reader opened. */
  check(isReportedDeleted = false): void {
    this.isReportedDeleted ||= isReportedDeleted;
    this.doubted = this.checking !== undefined;
    if (this.doubted || this.gone) return;
    this.quiet = 0;
    this.checking = this.verify()
      .catch((error: Error) => (error instanceof Denied ? this.lose(error) : this.doubt()))
      .finally(() => (this.checking = undefined));
  }

  /** The server gives its unsettled messages to others. Their numbers may mean other messages now, so none is acked. */
  lose(cause: Error): void {
    if (this.gone) return;
    const { stopped } = this;
    this.gone = this.stopped = true;
    for (const message of this.held.toArray()) this.held.delete(message);
    this.parked = 0;
    this.subscription?.unsubscribe();
    this.js.forget(this.durable.place.stream);
    if (!stopped && !this.socket.failure) this.sink.lost(cause);
  }

  /**
   * While the event loop is blocked, the server redelivers into our socket what we or others hold. By the time that is
   * read it may be settled, and acting on it would double it. If it is not, it comes again.
   */
  protected isStale(message: Held): boolean {
    return this.lease.lapses > 0 && this.catchingUp > 0 && message.receipt.redelivered;
  }

  /** Checks on the next tick, so that a server that keeps refusing is not asked in a loop. */
  protected doubt(): void {
    this.doubted = true;
  }

  protected async returned(): Promise<void> {
    await Promise.all(this.returning.values());
  }

  protected async endIntake(): Promise<void> {
    await this.socket.drain(this.subscription);
    this.subscription = undefined;
  }

  protected abstract slotFreed(): void;

  protected abstract isOverdue(): boolean;

  /** The consumer turned out to be there. */
  protected abstract confirmed(): Promise<void>;

  private catchUp(): void {
    this.catchingUp++;
    void Promise.allSettled([this.socket.sync()]).then(() => this.catchingUp--);
  }

  private async verify(): Promise<void> {
    const { place, info } = this.durable;
    const now = await this.js.consumerInfo(place);
    // Each node of a cluster has its own idea of when a consumer was created.
    const trustsAge = this.isReportedDeleted || !this.socket.isClustered;
    const same =
      now &&
      (!trustsAge || Date.parse(now.created) === Date.parse(info.created)) &&
      now.config.deliver_subject === info.config.deliver_subject;
    if (!same) this.lose(new Error(`the consumer ${place.name} was deleted or replaced`));
    else if (!this.stopped) await this.confirmed();
  }

  private async storeAnew(message: Held, seen: boolean): Promise<void> {
    const { packet, marks: old } = message;
    const { id, redelivered } = message.receipt;
    const marks: Marks = { [Mark.copy]: '1' };
    if (seen || redelivered || old?.[Mark.released]) marks[Mark.released] = '1';
    const { stream, subject } = this.durable.place;
    await this.js.store(stream, subject, packet.body, pack(withId(packet, id), marks));
  }
}

export function nak(delay: number): string {
  return delay > 0 ? `-NAK {"delay":${nanos(delay)}}` : '-NAK';
}
