import { randomUUID } from 'node:crypto';
import type { ListNode, LinkedList } from '../../util/linked-list.js';
import type { Delivery, Packet, Queue } from '../../transports/transport.js';
import { Header, numberHeader } from '../envelope.js';
import type { Tenure } from '../link/feed.js';
import type { Decoder } from './binding.js';

/** One delivery on its way through a handler. */
export class Job implements ListNode<Job> {
  list: LinkedList<Job> | undefined;
  previous: Job | undefined;
  next: Job | undefined;
  readonly packet: Packet;
  attempt: number;
  /** Whether a handler has had it in this process. */
  started = false;
  payload: unknown;
  /** Called once, when the job leaves this process or starts to wait in it. */
  onDone: (() => void) | undefined;
  private localId: string | undefined;
  private controller: AbortController | undefined;
  private abortReason: Error | undefined;

  constructor(
    readonly delivery: Delivery,
    readonly tenure: Tenure,
    /** `undefined` for a plain broadcast, and for plain AMQP. */
    readonly queue: Queue | undefined,
    /** Whether another consumer can take it over. */
    readonly shared: boolean,
    readonly decode: Decoder,
  ) {
    this.packet = delivery.packet;
    this.attempt = (queue && numberHeader(this.packet, Header.attempt)) ?? 1;
  }

  /** The broker gives it to another worker, so its failure here must not be acted on. */
  get abandoned(): boolean {
    return this.shared && (this.abortReason !== undefined || this.tenure.lost);
  }

  /** Its handler holds a signal that has aborted, so a return may only mean that it gave up. */
  get cutShort(): boolean {
    return this.controller !== undefined && this.abandoned;
  }

  /** A plain broadcast travels without an id, which keeps it as cheap as the driver's own. */
  get messageId(): string {
    return this.packet.messageId ?? (this.localId ??= randomUUID());
  }

  /** Built on first use: most handlers never ask, and an AbortController is slow to make. */
  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.abortReason) this.controller.abort(this.abortReason);
    return this.controller.signal;
  }

  abort(reason: Error): void {
    this.abortReason ??= reason;
    this.controller?.abort(reason);
  }

  /** A broadcast has no queue to go back to. */
  giveBack(): void {
    if (this.shared) this.delivery.release();
    else this.delivery.ack();
    this.done();
  }

  done(): void {
    this.onDone?.();
    this.onDone = undefined;
  }
}
