import type { Subscription } from '@nats-io/transport-node';
import { LinkedList } from '../../util/linked-list.js';
import type { Intake, Packet, Receiver } from '../../transport/connection.js';
import { LeaseClock } from '../../transport/kit/lease-clock.js';
import { roomOf } from '../../transport/kit/prefetch.js';
import { ConsumerCheck } from './consumer-check.js';
import type { Durable } from './durables.js';
import type { HeldMessage } from './held.js';
import type { JetStream } from './jetstream.js';
import { nanos } from './names.js';
import { COPY_MARKS, Mark, pack, withId, type Marks } from './packets.js';
import type { NatsSocket } from './socket.js';

export interface Sink extends Pick<Receiver, 'needsOrder' | 'slots'> {
  /** Must not throw. */
  take(message: HeldMessage, reader: QueueReader): void;
  lost(cause: Error): void;
  /**
   * Whether what is left at the end is given back by storing a copy and acking the original. After a plain nak, the server
   * counts it as running, and cannot purge it, until somebody takes it again.
   */
  readonly returnsCopies?: boolean;
}

/** Takes messages from a consumer on the server, and keeps each one's lease until it is settled. */
export abstract class QueueReader implements Intake {
  readonly lease: LeaseClock;
  protected readonly socket: NatsSocket;
  protected readonly held = new LinkedList<HeldMessage>();
  protected subscription: Subscription | undefined;
  protected readonly consumerCheck: ConsumerCheck;
  /** Ticks since the server last showed that the consumer is there. */
  protected quiet = 0;
  /** A stopped reader takes no more messages, and still settles those it holds. A lost one has no consumer left. */
  private state: 'reading' | 'stopped' | 'lost' = 'reading';
  private parked = 0;
  /** The bodies of the messages that take a slot. */
  private heldBytes = 0;
  /** Above zero after the event loop was blocked, until all that arrived meanwhile has been read. */
  private catchingUp = 0;
  private readonly returning = new Map<HeldMessage, Promise<void>>();
  private stopping: Promise<void> | undefined;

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
    this.consumerCheck = new ConsumerCheck(js, durable, {
      lost: (cause) => this.lose(cause),
      found: async () => (this.stopped ? undefined : this.consumerFound()),
    });
  }

  get finished(): boolean {
    return this.state === 'lost' || (this.stopped && this.subscription === undefined && this.held.size === 0);
  }

  get stopped(): boolean {
    return this.state !== 'reading';
  }

  protected get slotsTaken(): number {
    return this.held.size - this.parked;
  }

  abstract start(): void;

  ack(message: HeldMessage): void {
    if (!this.letGo(message)) return;
    this.socket.send(message.reply);
    // A message that another consumer reads too is deleted later, by `PythonMaintenance`.
    if (!this.durable.keepsAcked || this.js.taskConsumers.isShared(this.durable.place)) return;
    const request = `{"seq":${message.receipt.sequence},"no_erase":true}`;
    this.js.tell(`STREAM.MSG.DELETE.${this.durable.place.stream}`, request);
  }

  /** The server delivers the message again after `delay`. */
  nak(message: HeldMessage, delay = 0): void {
    if (this.letGo(message)) this.socket.send(message.reply, nakBody(delay));
  }

  /** Frees the slot and ends the keep-alives, and tells the server nothing. */
  letGo(message: HeldMessage): boolean {
    if (!this.held.delete(message)) return false;
    if (message.isParked) this.parked--;
    else this.heldBytes -= message.size;
    this.slotFreed();
    return true;
  }

  park(message: HeldMessage): void {
    if (!message.list || message.isParked) return;
    message.isParked = true;
    this.parked++;
    this.heldBytes -= message.size;
    this.slotFreed();
  }

  /** `seen` is false for a message that only waited here, and so must not count as redelivered. */
  protected giveBack(message: HeldMessage, seen = true): void {
    if (!message.list || this.returning.has(message)) return;
    // A copy would go to the end of the queue, and a parked message keeps its place.
    if (!this.sink.returnsCopies || message.isParked) return this.nak(message);
    const returned = this.storeCopy(message, seen).then(
      () => this.ack(message),
      () => this.nak(message),
    );
    this.returning.set(
      message,
      returned.finally(() => this.returning.delete(message)),
    );
  }

  stop(): Promise<void> {
    if (this.state === 'reading') this.state = 'stopped';
    return (this.stopping ??= this.stopReading());
  }

  async giveAllBack(): Promise<void> {
    for (const message of this.held.toArray()) this.giveBack(message);
    await this.returned();
  }

  async nakAll(): Promise<void> {
    for (const message of this.held.toArray()) if (!this.returning.has(message)) this.nak(message);
    await this.returned();
  }

  tick(): void {
    this.lease.renew();
    for (const message of this.held.toArray()) this.socket.send(message.reply, '+WPI');
    if (this.consumerCheck.isDue || this.isOverdue()) this.check();
  }

  check(isReportedDeleted = false): void {
    if (this.state === 'lost') return;
    this.quiet = 0;
    void this.consumerCheck.run(isReportedDeleted);
  }

  /** Drops what it holds without an ack: in a new consumer, the same numbers may stand for other messages. */
  lose(cause: Error): void {
    if (this.state === 'lost') return;
    const wasReading = this.state === 'reading';
    this.state = 'lost';
    for (const message of this.held.toArray()) this.held.delete(message);
    this.parked = this.heldBytes = 0;
    this.subscription?.unsubscribe();
    this.js.forget(this.durable.place.stream);
    if (wasReading && !this.socket.failure) this.sink.lost(cause);
  }

  protected hold(message: HeldMessage): void {
    this.held.add(message);
    this.heldBytes += message.size;
  }

  /** How many more messages the sink may get. The arguments count those that are held, and have yet to reach it. */
  protected room(buffered = 0, bufferedBytes = 0): number {
    const { sink: receiver, prefetch } = this;
    return roomOf({ receiver, prefetch, held: this.slotsTaken - buffered, heldBytes: this.heldBytes - bufferedBytes });
  }

  /** Keeps only the lease, so that any number of messages can wait here. The stream still has the packet. */
  protected setAside(message: HeldMessage): void {
    message.dropPacket();
    this.park(message);
  }

  /** Undoes `setAside`, with the packet as it was read from the stream. */
  protected restore(message: HeldMessage, packet: Packet): void {
    message.packet = packet;
    message.isParked = false;
    this.parked--;
    this.heldBytes += message.size;
  }

  /**
   * While the event loop is blocked, leases run out and the server redelivers into our socket. Such a message may be
   * settled by the time we read it, so it is skipped. If it is not settled, the server sends it once more.
   */
  protected isStale(message: HeldMessage): boolean {
    // Reading `lapses` is what notices a blocked event loop, so it comes first.
    return this.lease.lapses > 0 && this.catchingUp > 0 && message.receipt.redelivered;
  }

  protected async returned(): Promise<void> {
    await Promise.all(this.returning.values());
  }

  protected async stopReading(): Promise<void> {
    await this.socket.drain(this.subscription);
    this.subscription = undefined;
  }

  protected abstract slotFreed(): void;

  /** Called on each tick. Whether the server has been silent for so long that the consumer may be gone. */
  protected abstract isOverdue(): boolean;

  /** A check has shown that the consumer is still there. */
  protected abstract consumerFound(): Promise<void>;

  private catchUp(): void {
    this.catchingUp++;
    void Promise.allSettled([this.socket.sync()]).then(() => this.catchingUp--);
  }

  private async storeCopy(message: HeldMessage, seen: boolean): Promise<void> {
    const { packet, marks: old } = message;
    const { id, redelivered } = message.receipt;
    const marks: Marks = { ...COPY_MARKS };
    if (seen || redelivered || old?.[Mark.released]) marks[Mark.released] = '1';
    const { stream, subject } = this.durable.place;
    await this.js.store(stream, subject, packet.body, pack(withId(packet, id), marks));
  }
}

export function nakBody(delay: number): string {
  return delay > 0 ? `-NAK {"delay":${nanos(delay)}}` : '-NAK';
}
