import type { AsyncResource } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import type { JsonInput } from '../../message/index.js';
import type { Delivery, Packet, Queue } from '../../transport/connection.js';
import type { LinkedList, ListNode } from '../../util/linked-list.js';
import { Header, numberHeader } from '../envelope.js';
import type { FeedSession } from '../link/feed.js';
import type { RepeatableWrite } from './repeatable-write.js';
import { RunContext } from './run-context.js';

export type Decoder = (body: Uint8Array) => unknown;

/** Tells the sender how a job went. Where the broker does not take a result yet, it resolves to that result's write. */
export interface Answerer {
  /** Returns a promise only where the ack must wait for the answer. That rejects if the result can never be sent. */
  succeeded(job: Job, value: unknown): Promise<RepeatableWrite | undefined> | undefined;
  /** It logs its own troubles, and never rejects. */
  failed(job: Job, error: string): Promise<RepeatableWrite | undefined>;
  progress?(job: Job, value: JsonInput): Promise<void>;
}

/** One delivery on its way through the pipeline. A retry that waits in this process goes through it again. */
export class Job implements ListNode<Job> {
  list: LinkedList<Job> | undefined;
  previous: Job | undefined;
  next: Job | undefined;
  packet: Packet;
  attempt: number;
  /** The broker handed it out before, and no step has dealt with that yet. */
  redelivered: boolean;
  /** What the handler is given. */
  payload: unknown;
  /** Its bytes are too many, or not of its type. */
  unreadable = false;
  /** That of its latest run; `undefined` until it has had one in this process. */
  context: RunContext | undefined;
  /** When it took its slot, for as long as it has one. */
  runningSince: number | undefined;
  /** Ends its run without waiting for the handler, for as long as it has a slot. */
  evict: (() => void) | undefined;
  /** The async context that its answers are sent from, where a step has entered one. */
  scope: AsyncResource | undefined;
  /** Shutdown stopped waiting for it. */
  overdue = false;
  /** A copy of it is stuck on the way to the broker, and may still arrive. */
  hasStrayCopy = false;
  private localId: string | undefined;

  constructor(
    readonly delivery: Delivery,
    readonly session: FeedSession,
    /** `undefined` for a plain broadcast, and for plain AMQP. */
    readonly queue: Queue | undefined,
    /** Whether another consumer can take it over. */
    readonly shared: boolean,
    readonly decode: Decoder,
    private readonly answerer: Answerer | undefined,
  ) {
    this.packet = delivery.packet;
    this.redelivered = delivery.redelivered;
    this.attempt = (queue && numberHeader(this.packet, Header.attempt)) ?? 1;
  }

  get topic(): string {
    return this.delivery.topic;
  }

  /** A foreign sender may have given it no id. */
  get messageId(): string {
    return this.packet.messageId || (this.localId ??= randomUUID());
  }

  /** Its subscription was lost or its lease ran out, so the broker has taken it back. */
  get lost(): boolean {
    return this.shared && (this.session.lost || this.delivery.expired === true);
  }

  /** Makes it the copy that a retry would have stored. */
  becomeCopy(packet: Packet): void {
    this.packet = packet;
    this.attempt = numberHeader(packet, Header.attempt) ?? this.attempt;
    this.redelivered = false;
    this.payload = this.scope = undefined;
  }

  /** Aborts the signal of the run under way. */
  abort(reason: Error): void {
    if (this.context && this.runningSince !== undefined) RunContext.abort(this.context, reason);
  }

  async progress(value: JsonInput): Promise<void> {
    await this.answerer?.progress?.(this, value);
  }
}
