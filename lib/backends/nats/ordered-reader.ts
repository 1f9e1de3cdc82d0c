import Denque from 'denque';
import { Signal, within } from '../../util/waiting.js';
import type { HeldMessage } from './held.js';
import { unpackStored } from './packets.js';
import { PullReader } from './pull-reader.js';
import { nakBody } from './queue-reader.js';

/** The server sends no notice when another client settles a message. */
const POLL = 250;
/** The size of a pull for redeliveries. It is small, since the server fills it up with new messages, which have to wait. */
const RETURN_BATCH = 64;
const REMEMBERED_ACKS = 10_000;

/**
 * Hands messages on in the order of the stream. A redelivery comes in any order, and another client's pull, such as a
 * silent worker's, may take a message. So one passes at once only if its numbers show that it directly follows the
 * last. Any other waits until the stream itself names it as the next.
 */
export class OrderedReader extends PullReader {
  /** Every message up to this sequence has been handed on, or is finished. */
  private cursor = this.durable.info.ack_floor.stream_seq;
  private lastDelivery = 0;
  /** The sequence of the last first delivery, as long as no delivery since has gone elsewhere. */
  private frontier = Infinity;
  /** By sequence. Only their leases are kept, and each is read from the stream when its turn comes. */
  private readonly waiting = new Map<number, HeldMessage>();
  private readonly acked = new Denque<number>();
  /** The last delivery came back from another client, so more may follow. */
  private isReturning = false;
  /** Given back by `probe`, and not here again yet. */
  private probed: HeldMessage | undefined;
  /** How many messages were unacknowledged, up to which sequence, when all that waited were given back. */
  private census: { readonly count: number; readonly upTo: number } | undefined;
  /** Up to this sequence, a message that does not wait here is finished. */
  private accountedFor = 0;
  private isSorting = false;
  private readonly changed = new Signal();

  override ack(message: HeldMessage): void {
    if (message.list && this.acked.push(message.receipt.sequence) > REMEMBERED_ACKS) this.acked.shift();
    super.ack(message);
  }

  protected override wanted(): number {
    const room = this.room();
    if (this.waiting.size === 0 && this.frontier <= this.cursor) return room;
    if (this.isReturning) return Math.min(room, RETURN_BATCH);
    return this.waiting.size === 0 || this.probed ? Math.min(room, 1) : 0;
  }

  protected override take(message: HeldMessage): void {
    const { sequence, consumerSequence, redelivered } = message.receipt;
    const isUnbroken = consumerSequence === this.lastDelivery + 1;
    const isNext = isUnbroken && !redelivered && this.frontier <= this.cursor;
    const probed = isUnbroken && this.probed?.receipt.sequence === sequence ? this.probed : undefined;
    this.lastDelivery = consumerSequence;
    if (!redelivered) this.frontier = sequence;
    else if (!isUnbroken) this.frontier = Infinity;
    this.isReturning = redelivered && !probed;
    this.probed = undefined;

    if (sequence <= this.cursor) return this.takeRepeat(message);
    if (isNext && this.slotsTaken < this.prefetch) {
      this.cursor = sequence;
      return super.take(message);
    }
    // The earlier receipt tells whether a worker has had it.
    if (!this.waiting.has(sequence)) this.wait(probed ?? message);
  }

  protected override slotFreed(): void {
    super.slotFreed();
    if (this.isSorting) this.changed.notify();
  }

  protected override async stopReading(): Promise<void> {
    await super.stopReading();
    this.nakWaiting();
  }

  /** An earlier holder's late nak brings back what we hold, or have just finished. */
  private takeRepeat(message: HeldMessage): void {
    const { sequence } = message.receipt;
    if (this.held.toArray().some(({ receipt }) => receipt.sequence === sequence)) return;
    if (this.acked.toArray().includes(sequence)) this.socket.send(message.reply);
    else super.take(message);
  }

  private wait(message: HeldMessage): void {
    message.isParked = false;
    this.hold(message);
    this.setAside(message);
    this.waiting.set(message.receipt.sequence, message);
    if (!this.isSorting) void this.sort();
  }

  /** Runs while messages wait. Never rejects. */
  private async sort(): Promise<void> {
    this.isSorting = true;
    while (this.waiting.size > 0 && !this.stopped && !this.socket.failure) {
      try {
        await (this.room() > 0 ? this.advance() : within(POLL, this.changed.wait()));
      } catch (error) {
        this.lose(error as Error);
      }
    }
    this.isSorting = false;
    this.slotFreed();
  }

  private async advance(): Promise<void> {
    const next = await this.js.readNext(this.durable.place, this.cursor + 1);
    if (this.stopped || (next && next.seq <= this.cursor)) return;
    const message = next && this.waiting.get(next.seq);
    if (message) {
      this.waiting.delete(next.seq);
      this.cursor = next.seq;
      this.restore(message, unpackStored(next).packet);
      this.sink.take(message, this);
    } else if (next && next.seq <= this.accountedFor) {
      this.cursor = next.seq;
    } else {
      await this.awaitMissing(next?.seq);
    }
  }

  /** The next message is with another client, or on its way. Or it is finished, and the stream has kept it. */
  private async awaitMissing(missing: number | undefined): Promise<void> {
    const info = await this.js.consumerInfo(this.durable.place);
    if (!info) throw new Error(`the consumer ${this.durable.place.name} was deleted`);
    this.skipTo(Math.max(info.ack_floor.stream_seq, (missing ?? 0) - 1));
    if (this.stopped || this.waiting.size === 0) return;
    if (missing !== undefined) {
      if (missing <= this.cursor || this.waiting.has(missing)) return;
      if (this.holdsAll(info.num_ack_pending, info.delivered.stream_seq)) return;
    }
    if (!(await within(POLL, this.changed.wait())) && !this.stopped) await this.probe();
  }

  /** Drops the waiting messages up to `sequence`, which an earlier holder has finished. */
  private skipTo(sequence: number): void {
    this.cursor = Math.max(this.cursor, sequence);
    for (const [waiter, message] of this.waiting) {
      if (waiter <= this.cursor && this.waiting.delete(waiter)) this.letGo(message);
    }
  }

  /**
   * Whether all that is unacknowledged waits here. Equal counts do not prove it, as an earlier holder may have acked
   * one of ours. So they are given back, and only those that come again are counted.
   */
  private holdsAll(count: number, upTo: number): boolean {
    const waitingUpTo = (last: number): number => [...this.waiting.keys()].filter((one) => one <= last).length;
    const { census } = this;
    if (census && waitingUpTo(census.upTo) >= census.count) {
      this.accountedFor = census.upTo;
      this.census = undefined;
      return true;
    }
    if (waitingUpTo(upTo) >= count) {
      this.census = { count, upTo };
      this.isReturning = true;
      this.nakWaiting();
    }
    return false;
  }

  /**
   * Only a pull shows whether something has come back, and a pull takes a new message if nothing has. To keep those from
   * piling up here, the newest is given back first: it comes again, after all that came back before it.
   */
  private async probe(): Promise<void> {
    if (this.requested > 0 || this.waiting.size === 0) return;
    const newest = [...this.waiting.keys()].reduce((a, b) => Math.max(a, b));
    const message = this.waiting.get(newest)!;
    // The pull would overtake a nak that is not confirmed.
    await Promise.allSettled([this.js.requests.sendRaw(message.reply, nakBody(0))]);
    this.waiting.delete(newest);
    this.probed = message;
    this.letGo(message);
  }

  private nakWaiting(): void {
    for (const message of this.waiting.values()) this.nak(message);
    this.waiting.clear();
  }
}
