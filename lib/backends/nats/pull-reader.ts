import { untilQuiet } from '../../transport/kit/until-quiet.js';
import type { Received } from './frame-reader.js';
import { HeldMessage } from './held.js';
import { nanos } from './names.js';
import { cleanReply, statusOf } from './packets.js';
import { QueueReader } from './queue-reader.js';

const PULL_LIFETIME = 24 * 3_600_000;
const MIN_HEARTBEAT = 1_000;
const MAX_HEARTBEAT = 20_000;
/** Shorter, since a change of the consumer's leader loses its open pulls. */
const CLUSTER_HEARTBEAT = 2_000;
const HEARTBEAT_STATUS = 100;

/** Asks for as many messages as it has free slots, so that none has to wait in this process. */
export class PullReader extends QueueReader {
  /** The server ignores a pull for a consumer that is gone, so only missing heartbeats show that. */
  private readonly heartbeat = Math.min(
    Math.max(this.socket.settings.lease / 2, MIN_HEARTBEAT),
    this.socket.isClustered ? CLUSTER_HEARTBEAT : MAX_HEARTBEAT,
  );
  private inbox = '';
  /** Asked for, and not here yet. */
  private requested = 0;
  private scheduled = false;
  private renewing: Promise<void> | undefined;

  start(): void {
    this.inbox = this.socket.newInbox();
    this.requested = 0;
    const isOfGroup = this.durable.place.name.includes('@');
    this.subscription = this.socket.subscribe(
      this.inbox,
      (message) => this.receive(message, isOfGroup),
      (error) => this.lose(error),
    );
    this.pull();
  }

  async resize(prefetch: number): Promise<void> {
    const before = this.prefetch;
    this.prefetch = prefetch;
    if (prefetch >= before) return this.slotFreed();
    const surplus = (): number => this.requested - Math.max(this.prefetch - this.slotsTaken, 0);
    await untilQuiet(surplus);
    if (surplus() > 0 && !this.stopped) await this.renewPulls();
  }

  protected slotFreed(): void {
    if (this.scheduled || this.stopped) return;
    this.scheduled = true;
    this.socket.atTurnEnd(() => {
      this.scheduled = false;
      this.pull();
    });
  }

  protected isOverdue(): boolean {
    return this.requested > 0 && !this.stopped && ++this.quiet > this.socket.ticksIn(2.5 * this.heartbeat);
  }

  /** The silence means that pulls were lost, but not how many. So all are sent again. */
  protected consumerFound(): Promise<void> {
    return this.renewPulls();
  }

  protected override async stopReading(): Promise<void> {
    await super.stopReading();
    await this.dropPulls();
  }

  /** A pull cannot be cancelled. Moving to a new inbox ends them all, which makes `requested` exact again. */
  private renewPulls(): Promise<void> {
    const renew = async (): Promise<void> => {
      await this.socket.drain(this.subscription);
      await this.dropPulls();
      this.renewing = undefined;
      if (!this.stopped) this.start();
    };
    return (this.renewing ??= renew());
  }

  /** Makes the server drop our pulls now. NATS 2.9 loses its position if it tries to redeliver to a dead pull. */
  private async dropPulls(): Promise<void> {
    if (this.requested > 0) await Promise.allSettled([this.js.consumerInfo(this.durable.place)]);
  }

  private pull(): void {
    const free = this.prefetch - this.slotsTaken - this.requested;
    // Asking only once half of the credit is used keeps the pulls few, and one is always open while a slot is free.
    if (free <= 0 || free < this.requested || this.stopped || this.renewing) return;
    const { place, info } = this.durable;
    const batch = Math.min(free, info.config.max_batch || free);
    const expires = info.config.max_expires || nanos(PULL_LIFETIME);
    const heartbeat = Math.min(nanos(this.heartbeat), Math.floor(expires / 2));
    this.requested += batch;
    const request = `{"batch":${batch},"expires":${expires},"idle_heartbeat":${heartbeat}}`;
    this.js.tell(`CONSUMER.MSG.NEXT.${place.stream}.${place.name}`, request, this.inbox);
  }

  private receive(message: Received, isOfGroup: boolean): void {
    this.quiet = 0;
    if (!message.reply) {
      if (statusOf(message) !== HEARTBEAT_STATUS) this.consumerCheck.isDue = true;
      return;
    }
    this.requested--;
    const held = new HeldMessage(message, isOfGroup ? cleanReply(message.reply) : message.reply);
    if (this.isStale(held)) return this.slotFreed();
    this.held.add(held);
    if (this.slotsTaken + this.requested < this.prefetch) this.slotFreed();
    this.sink.take(held, this);
  }
}
