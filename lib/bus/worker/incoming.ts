import type { AsyncResource } from 'node:async_hooks';
import { randomUUID } from 'node:crypto';
import type { JobSet } from '../../message/context.js';
import type { JsonInput } from '../../message/index.js';
import type { Delivery, Packet, Queue } from '../../transport/connection.js';
import { ListNode } from '../../util/linked-list.js';
import { Header, numberHeader } from '../common/envelope.js';
import type { FeedSession } from '../link/feed.js';
import type { Dead } from './outcome.js';
import type { RepeatableWrite } from './repeatable-write.js';
import type { Run } from './run.js';

export type Decoder = (body: Uint8Array) => unknown;

/** Tells the sender how a message went. Where the broker does not take a result yet, it resolves to that result's write. */
export interface Answerer {
  /** Returns a promise only where the ack must wait for the answer. That rejects if the result can never be sent. */
  succeeded(incoming: Incoming, value: unknown): Promise<RepeatableWrite | undefined> | undefined;
  /** It logs its own troubles, and never rejects. */
  failed(incoming: Incoming, outcome: Dead): Promise<RepeatableWrite | undefined>;
  progress?(incoming: Incoming, value: JsonInput): Promise<void>;
}

/**
 * The delivery of a job. Where a broker's message needs a copy for a retry or a dead letter, a job's record is changed.
 */
export abstract class JobDelivery implements Delivery {
  abstract readonly topic: string;
  abstract readonly packet: Packet;
  abstract readonly redelivered: boolean;
  abstract readonly key: string;
  /** For the `then` of a set: how that ended. */
  abstract readonly joined: JobSet | undefined;
  /** Sets the lane, the packet and the delay that `ack` writes to the record. */
  abstract become(lane: Queue['lane'], packet: Packet, delay: number): void;
  /**
   * After this job is given back, `worker` keeps this worker from taking any job for `delay`, and `key` keeps all
   * workers from the jobs of its key.
   */
  abstract holdUp(scope: 'worker' | 'key', delay: number): void;
  abstract ack(): void;
  abstract release(): void;
}

/** What a message waits for in this process. */
export interface Wait {
  /** Called when a stop or a pause ends the wait. It must bring the message to an outcome. */
  cancel(): void;
  /** Called when the stop or the pause is over, for a message that waited only for that. */
  resume?(): void;
  /** It waits for time to pass, for other messages or for an operator, so the worker has nothing to do for it. */
  readonly isIdle?: boolean;
}

/** One delivery on its way through the pipeline. After a delay in this process, it goes through it again. */
export class Incoming extends ListNode<Incoming> {
  /** A foreign sender may have given it none. */
  readonly messageId: string;
  packet: Packet;
  attempt: number;
  /** The broker handed it out before, and no step has dealt with that yet. */
  redelivered: boolean;
  /** What the handler is given. */
  payload: unknown;
  /** Only the `Workload` sets it. */
  wait: Wait | undefined;
  /** Its latest run, if it has had a slot in this process. */
  run: Run | undefined;
  /** The async context that its answers are sent from, where a step has entered one. */
  scope: AsyncResource | undefined;
  /** A copy of it is stuck on the way to the broker, and may still arrive. */
  hasStrayCopy = false;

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
    super();
    this.packet = delivery.packet;
    this.messageId = this.packet.messageId || randomUUID();
    this.redelivered = delivery.redelivered;
    this.attempt = (queue && numberHeader(this.packet, Header.attempt)) ?? 1;
  }

  get topic(): string {
    return this.delivery.topic;
  }

  get job(): JobDelivery | undefined {
    return this.delivery instanceof JobDelivery ? this.delivery : undefined;
  }

  /** Its feed was lost or its lease ran out, so the broker has taken it back. */
  get lost(): boolean {
    return this.shared && (this.session.lost || this.delivery.expired === true);
  }

  /** Makes it the copy that the broker would have stored for a delay. */
  becomeCopy(packet: Packet): void {
    this.packet = packet;
    this.attempt = numberHeader(packet, Header.attempt) ?? this.attempt;
    this.redelivered = false;
    this.payload = this.scope = undefined;
  }

  async progress(value: JsonInput): Promise<void> {
    await this.answerer?.progress?.(this, value);
  }
}
