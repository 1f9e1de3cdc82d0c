/**
 * The contract between the bus and a broker. A transport moves bytes over one connection at a time.
 * Reconnecting, timeouts, retries, dead letters and requests are built once, above it.
 *
 * Topics are dotted and include the prefix (`acme.shop.Order`); the transport spells them its broker's way.
 */

import type { RawAmqp } from './raw-amqp.js';

/** The longest pause between two of the bus's attempts to reconnect. */
export const MAX_RECONNECT_DELAY = 5_000;

/** The brokers that the library runs on. */
export type Backend = 'rabbitmq' | 'redis' | 'nats' | 'mqtt' | 'memory';

/** What a broker can do. The bus refuses, or works around, what is `false`. */
export interface Capabilities {
  /** A task is kept even when no worker has ever subscribed to its queue. */
  readonly keepsEarlyTasks: boolean;
  /** Queues can be counted, browsed and purged. */
  readonly inspection: boolean;
  /** The broker holds a delayed packet. */
  readonly delay: boolean;
  /** A consumer holds no more than it asked for, so a task that kills workers can be told from its neighbours. */
  readonly redeliveryLimit: boolean;
  /** A listener that falls behind leaves its backlog in the broker, so the bus never drops a broadcast. */
  readonly broadcastBackpressure: boolean;
  /** Connections have `raw`. */
  readonly rawAmqp: boolean;
}

export type Headers = Readonly<Record<string, string>>;

/** A message as a broker sees it. Every part arrives as it was sent. */
export interface Packet {
  readonly body: Uint8Array;
  readonly headers?: Headers | undefined;
  readonly messageId?: string | undefined;
  readonly correlationId?: string | undefined;
  /** These two travel only through `Connection.raw`. */
  readonly replyTo?: string | undefined;
  readonly contentType?: string | undefined;
}

/** A durable queue: a task type's own, or one group's copy of a broadcast topic. */
export interface Queue {
  readonly topic: string;
  readonly group?: string | undefined;
  /** Names a private side queue, which only `enqueue` feeds. Nothing consumes `dead`. */
  readonly lane?: 'suspect' | 'dead' | undefined;
}

/** A packet in a subscriber's hands. Settling never throws, and only the first call counts. */
export interface Delivery {
  readonly topic: string;
  /** Has a `messageId` when it comes from a queue; the broker's own bookkeeping headers are left out. */
  readonly packet: Packet;
  /** It was handed out before and never acknowledged. */
  readonly redelivered: boolean;
  /** Done with: the broker may forget it. `Connection.close` flushes pending acks. */
  ack(): void;
  /** Gives a queued packet back for any consumer to take. */
  release(): void;
  /** For a queued packet that must wait in the process: it stays unsettled, and soon frees its place in the prefetch. */
  park?(): void;
  /** Like `ack`, but a plain AMQP queue passes the packet to its dead-letter exchange, if it has one. */
  reject?(): void;
}

export interface Receiver {
  /** Never throws. May be called before `listen` or `consume` resolves. */
  deliver(delivery: Delivery): void;
  /** The subscription died on a live connection (queue deleted, channel closed). The bus opens a new one. */
  lost(cause: Error): void;
}

export interface Intake {
  /** Ends new deliveries. Those handed out can still be settled, and keep their lease. Safe to repeat. */
  stop(): Promise<void>;
}

export interface QueueStats {
  /** Ready for a consumer: neither running nor delayed. */
  readonly waiting: number;
  readonly consumers: number;
}

export interface StoredPacket {
  readonly packet: Packet;
  /** Takes it out of the queue. Valid until the iteration ends. */
  remove(): Promise<void>;
}

/** One life of a link to the broker. It never reconnects: once lost, every pending and later call rejects. */
export interface Connection {
  /** The broker's own limit in bytes, where it tells one. */
  readonly maxMessageSize?: number | undefined;
  readonly raw?: RawAmqp | undefined;

  /**
   * Sends a copy to every listener, and stores one for every group of the topic. Resolves once the broker has it,
   * stored wherever there is a group. Calls reach the broker in order. A `transient` topic never has a group.
   */
  publish(topic: string, packet: Packet, transient?: boolean): Promise<void>;

  /** Stores a new task in its queue, creating the queue if need be, and shows it to listeners that asked for tasks. */
  submit(topic: string, packet: Packet): Promise<void>;

  /**
   * Stores a packet in this queue alone, creating it if need be; no listener sees it. The broker holds it for
   * `delay` ms first: a held packet takes no consumer's slot, and never waits behind a longer delay.
   */
  enqueue(queue: Queue, packet: Packet, delay?: number): Promise<void>;

  /**
   * Delivers, once and in order, each broadcast that matches an AMQP pattern; active when it resolves.
   * With `withTasks` it also delivers a copy of each submitted task; without, it may or may not.
   */
  listen(pattern: string, receiver: Receiver, withTasks?: boolean): Promise<Intake>;

  /**
   * Competes for a queue's packets, creating the queue (and so the group) if need be. At most `prefetch` are
   * unsettled at once, and they stay this consumer's for as long as the connection lives. One connection may
   * hold several consumers of one queue.
   */
  consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake>;

  /** Zeros for a queue that does not exist. */
  stats(queue: Queue): Promise<QueueStats>;

  /** Reads a `dead` lane from its oldest packet to the one that was newest at the start, consuming nothing. */
  browse(queue: Queue): AsyncIterable<StoredPacket>;

  /** Removes the waiting packets, and resolves to their number. */
  purge(queue: Queue): Promise<number>;

  /** Removes the queue and its packets; a group stops collecting. Does nothing where there is no such queue. */
  deleteQueue(queue: Queue): Promise<void>;

  /** For a broker that, when full, leaves writes unanswered instead of refusing them: tells when that starts and ends. */
  watchBlocking?(listener: (blocked: boolean) => void): void;

  /** Resolves when the broker has answered on every socket. The bus gives up a connection that stays silent. */
  ping(): Promise<void>;

  /** Flushes acks, gives unsettled deliveries back and disconnects. Safe to repeat. */
  close(): Promise<void>;

  /** Drops the sockets and timers at once, even during `close`. Safe to repeat. */
  destroy(): void;
}

export interface Transport {
  readonly capabilities: Capabilities;
  /**
   * Makes one attempt, and rejects with a `BrokerFault` where another cannot succeed.
   * `onLost` is called at most once, before pending calls reject, and never after `close` or `destroy`.
   * When `signal` aborts, an attempt still under way drops its sockets and rejects.
   */
  connect(onLost: (cause: Error) => void, signal?: AbortSignal): Promise<Connection>;
}

export interface Log {
  log(text: string): void;
  warn(text: string): void;
  error(text: string, stack?: string): void;
}
