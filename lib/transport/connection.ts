// The contract between the bus and a broker. A transport moves bytes over one connection at a time. Reconnecting,
// timeouts, retries, dead letters and requests are built once, above it.
//
// Topics are dotted and include the prefix (`acme.shop.Order`); the transport spells them its broker's way.

/** One life of a link to the broker. It never reconnects: once lost, every pending and later call rejects. */
export interface Connection {
  /**
   * Sends a copy to every listener, and stores one for every group of the topic. Resolves once the broker has it,
   * stored wherever there is a group. Calls reach the broker in order. A `transient` topic never has a group.
   * Only the outbox passes `offers`: how many of its earlier tries reached some receivers and not all. It tries again by
   * itself, so a call should give those receivers as few more copies as it can.
   */
  publish(topic: string, packet: Packet, transient?: boolean, offers?: number): Promise<void>;

  /** Stores a new task in its queue, creating the queue if need be, and shows it to listeners that asked for tasks. */
  submit(topic: string, packet: Packet): Promise<void>;

  /** Stores a packet in this queue alone, creating it if need be. No listener sees it, and a repeated id does not drop it. */
  enqueue(queue: Queue, packet: Packet): Promise<void>;

  /**
   * Delivers, once and in order, each broadcast that matches an AMQP pattern; active when it resolves.
   * With `withTasks` it also delivers a copy of each submitted task; without, it may or may not.
   */
  listen(pattern: string, receiver: Receiver, withTasks?: boolean): Promise<Intake>;

  /**
   * Competes for a queue's packets, creating the queue (and so the group) if need be. At most `prefetch` are
   * unsettled at once, and they stay this consumer's until the connection ends, or has been silent for a lease or up
   * to half a lease more. One connection may hold several consumers of one queue.
   */
  consume(queue: Queue, prefetch: number, receiver: Receiver): Promise<Intake>;

  /** Creates a group's queue, so that it collects before its handler starts. Without it, the bus consumes for a moment. */
  declare?(queue: Queue): Promise<void>;

  /** Resolves when the broker has answered on every socket. The bus gives up a connection that stays silent. */
  ping(): Promise<void>;

  /** Flushes acks, gives unsettled deliveries back and disconnects. Safe to repeat. */
  close(): Promise<void>;

  /** Drops the sockets and timers at once, even during `close`. Safe to repeat. */
  destroy(): void;

  /** With the capability `delay`. */
  readonly delays?: Delays | undefined;
  /** With the capability `inspection`. */
  readonly inspection?: Inspection | undefined;
  /** With the capability `rawAmqp`. */
  readonly raw?: RawAmqp | undefined;
  /** Changes when the server restarts or another takes over, which tells an outage from a cut connection. */
  readonly serverId?: string | undefined;
  /** The broker's own limit in bytes, where it tells one. */
  readonly maxMessageSize?: number | undefined;
  /** For a broker that, when full, leaves writes unanswered instead of refusing them: tells when that starts and ends. */
  watchBlocking?(listener: (blocked: boolean) => void): void;
}

/** A message as a broker sees it. Every part arrives as it was sent. */
export interface Packet {
  /** It may be empty, or a view of a larger buffer. */
  readonly body: Uint8Array;
  /** Names are ASCII. Values are any well-formed text, empty or with line breaks too. */
  readonly headers?: Readonly<Record<string, string>> | undefined;
  /** Up to 255 bytes. */
  readonly messageId?: string | undefined;
  /** Up to 255 bytes. */
  readonly correlationId?: string | undefined;
  /** Travels only through `Connection.raw`. */
  readonly replyTo?: string | undefined;
  /** Travels only through `Connection.raw`. */
  readonly contentType?: string | undefined;
}

export type Headers = NonNullable<Packet['headers']>;

/** A durable queue: a task type's own, or one group's copy of a broadcast topic. */
export interface Queue {
  /** Of the messages in it. */
  readonly topic: string;
  /** Set for a group's queue, which `publish` feeds. */
  readonly group?: string | undefined;
  /** Names a private side queue, which only `enqueue` feeds. Nothing consumes `dead`. */
  readonly lane?: 'suspect' | 'dead' | undefined;
}

/** A packet in a subscriber's hands. Settling never throws, and only the first call counts. */
export interface Delivery {
  /** Where it was published. */
  readonly topic: string;
  /** Has a `messageId` when it comes from a queue; the broker's own bookkeeping headers are left out. */
  readonly packet: Packet;
  /** It was handed out before and never acknowledged. */
  readonly redelivered: boolean;
  /** Its lease has run out, so another consumer may have it too. `release` then stores no copy. */
  readonly expired?: boolean;
  /** Done with: the broker may forget it. `Connection.close` flushes pending acks. */
  ack(): void;
  /** Gives a queued packet back for any consumer to take. */
  release(): void;
  /** Required for a queue's deliveries. The packet stays unsettled in the process, and soon frees its place in the prefetch. */
  park?(): void;
  /** Like `ack`, but a plain AMQP queue passes the packet to its dead-letter exchange, if it has one. */
  reject?(): void;
}

/** The bus's end of a subscription. */
export interface Receiver {
  /**
   * With the capability `order`: it gets the queue's packets in queue order, also those that come back. While another
   * consumer may hold an older one, it gets none. Only the broker's state ends that wait, never a timeout, and `consume`
   * resolves before it ends. The transport may lower the prefetch. Such a receiver parks nothing, and releases only after
   * `stop`: then all that it holds, oldest first.
   */
  readonly needsOrder?: boolean;
  /** How many packets it can work on at once. It gets that many whatever their size, and more only while it holds under 32 MiB. Default 1. */
  readonly slots?: number;
  /** Never throws. May be called before `listen` or `consume` resolves, and may settle the delivery at once. */
  deliver(delivery: Delivery): void;
  /** The subscription died on a live connection (queue deleted, channel closed). The bus opens a new one. */
  lost(cause: Error): void;
}

/** The transport's end of a subscription. */
export interface Intake {
  /** Ends new deliveries. Those handed out can still be settled, and keep their lease. Safe to repeat. */
  stop(): Promise<void>;
  /**
   * Changes a queue consumer's prefetch, so that a worker with quick handlers can take ahead. Once it resolves, the old
   * one brings nothing more. What is unsettled by then need not count against the new one. Never rejects.
   */
  resize?(prefetch: number): Promise<void>;
}

/** Takes lines that are ready to print. */
export interface Log {
  /** For what happened as it should. */
  log(text: string): void;
  /** For trouble that the transport gets past. Name the fix. */
  warn(text: string): void;
  /** For trouble that may lose a message. */
  error(text: string, stack?: string): void;
}

/** The optional part for a broker that can hold a packet back. */
export interface Delays {
  /**
   * Like `Connection.enqueue`, but the broker first holds the packet for `delay` ms, from 1 ms to a year. It is never
   * early, takes no consumer's slot meanwhile, and never waits behind a longer delay.
   */
  enqueue(queue: Queue, packet: Packet, delay: number): Promise<void>;
}

/** The optional part for a broker whose queues can be looked into. A queue that does not exist counts as empty. */
export interface Inspection {
  /** Rejects where the broker cannot tell, as while the queue's node is down. */
  stats(queue: Queue): Promise<QueueStats>;

  /** The counts beyond `stats`, as far as the broker keeps them. */
  counts?(queue: Queue): Promise<QueueCounts>;

  /** The queues of the groups that these topics feed, where the broker can list them. */
  groups?(topics: readonly string[]): Promise<Queue[]>;

  /**
   * Every queue and lane under a prefix that holds a packet, where the broker can list them. It may name one twice, and
   * name others too. It must not hold up a broker that has many.
   */
  queues?(prefix: string): Promise<Queue[]>;

  /** Where `counts` cannot tell a queue's delayed packets: those of all queues together. */
  delayedInAll?(): Promise<number>;

  /**
   * Reads a `dead` lane up to the packet that was newest at the start, consuming nothing. It begins with the oldest,
   * or `offset` packets later.
   */
  browse(queue: Queue, offset?: number): AsyncIterable<StoredPacket>;

  /** Removes the waiting packets, and resolves to their number. */
  purge(queue: Queue): Promise<number>;

  /** Removes the queue and its packets; a group stops collecting. */
  delete(queue: Queue): Promise<void>;

  /** Marks the packets that wait now, to tell them from all that come later or come back. `undefined` where the broker cannot. */
  mark?(queue: Queue): Promise<QueueMark | undefined>;

  /** With `mark`, for any lane but `dead`. Removes those of the marked packets that still wait, and yields each step's number. */
  purgeUpTo?(queue: Queue, upTo: string): AsyncIterable<number>;

  /** Like `browse`, in batches of bounded bytes. A `dead` lane's `mark` is asked for only where this is offered. */
  batches?(queue: Queue, reading: BatchReading): AsyncIterable<StoredBatch>;
}

/** The packets that waited in a queue at one moment. */
export interface QueueMark {
  /** How many they were. */
  readonly count: number;
  /** Short text that stands for them, on any connection. */
  readonly upTo: string;
}

/** How a `dead` lane is to be read. */
export interface BatchReading {
  /** Only the packets of this mark. */
  readonly upTo?: string | undefined;
  /** Whether the reader may remove or replay packets. */
  readonly isTaking: boolean;
  /** Ends a wait for another reader. */
  readonly signal?: AbortSignal | undefined;
  /** To be called if it has to wait for another reader before it knows which packet is the newest. */
  readonly onWait?: (() => void) | undefined;
}

/**
 * Some packets of a `dead` lane. Its methods are valid until the next batch is asked for. Of all callers in all processes,
 * only one takes a packet, and only that one counts it.
 */
export interface StoredBatch {
  /** Oldest first. */
  readonly packets: readonly Packet[];
  /** How many packets come after these, where `stats` cannot tell that during a read. */
  readonly left?: number | undefined;
  /** Takes some of `packets` out, and resolves to their number. */
  remove(picked: readonly Packet[]): Promise<number>;
  /** Like `remove`, but it stores each in the queue that the lane belongs to, in order and with new headers. A crash loses none. */
  replay(picked: readonly Packet[], headersOf: (packet: Packet) => Packet['headers']): Promise<number>;
}

/** A queue's counts. */
export interface QueueStats {
  /** Ready for a consumer: neither running nor delayed. */
  readonly waiting: number;
  /** In all processes. */
  readonly consumers: number;
}

/** The packets of a queue that do not wait for a consumer. */
export interface QueueCounts {
  /** Handed out to a live consumer, and not settled. */
  readonly running?: number;
  /** Not due yet. */
  readonly delayed?: number;
}

/** A packet that is being browsed. */
export interface StoredPacket {
  /** As it was stored. */
  readonly packet: Packet;
  /** Takes it out of the queue. Valid until the iteration ends. */
  remove(): Promise<void>;
}

/** The optional part for peers that know nothing of our topics. A delivery's `topic` is its routing key. */
export interface RawAmqp {
  /** Never declares the exchange. */
  publish(target: RawSend, packet: Packet): Promise<RawOutcome>;

  /** Adopts the exchange and the queue where they exist, and else declares them as amqppy does. */
  consume(source: RawSource, prefetch: number, receiver: Receiver): Promise<Intake>;

  /** Opens this connection's one reply queue. */
  openReplies(receiver: Receiver): Promise<Intake>;

  /**
   * Publishes with the reply queue as `replyTo`. It first binds that queue to the exchange under its own name,
   * since amqppy answers there and not on the default exchange.
   */
  request(target: RawSend, packet: Packet): Promise<RawOutcome>;
}

/** A binding to a named topic exchange. */
export interface RawSource {
  /** Never empty. */
  readonly exchange: string;
  /** May have wildcards. */
  readonly key: string;
  /** Shared by all who name it. Without one, the subscription has a queue of its own. */
  readonly queue?: string | undefined;
  /** Whether a named queue that has to be declared outlives its consumers. */
  readonly durable?: boolean | undefined;
}

/** Where a plain AMQP message goes. */
export interface RawSend {
  /** Empty for the default exchange, which routes by queue name. */
  readonly exchange: string;
  /** The routing key. */
  readonly key: string;
  /** Whether a durable queue keeps it through a restart. */
  readonly persistent: boolean;
  /** Milliseconds after which a queue may drop it. */
  readonly expiration?: number | undefined;
}

/** What became of a plain AMQP message. */
export type RawOutcome = 'routed' | 'unrouted' | 'no-exchange';
