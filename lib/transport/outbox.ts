// What the bus needs of a database, to publish within the app's own transactions.
import type { Connection, Packet } from './connection.js';

/** The part of a connection that stores messages. */
export type Writer = Pick<Connection, 'publish' | 'submit' | 'enqueue' | 'delays' | 'raw' | 'maxMessageSize'>;

/**
 * One of the app's open transactions. What is written through it counts if, and only if, that commits. No call waits for
 * another connection: behind a pooler, the app's transactions may hold them all.
 */
export interface JoinedTransaction {
  /** Whether a statement of ours is under way in it, or waits to be. */
  readonly isBusy: boolean;
  /** Ties it to the transaction that is open now. Call it unless the first write follows before the caller goes on. */
  pin(): void;
  /** For an app whose broker is this database. */
  readonly writer: Writer;
  /** For an app whose broker is another: stores a packet in a queue of the outbox. */
  addToOutbox(queue: string, topic: string, packet: Packet): Promise<void>;
  /** True unless a transaction that committed has claimed the same within `lifetime`. It waits for one that is open. */
  claim(queue: string, messageId: string, lifetime: number): Promise<boolean>;
  /** The value of the first of these keys that the database's store has. */
  firstStored(keys: readonly string[]): Promise<string | undefined>;
}

/** Tells a database from any other. */
export interface DatabaseMark {
  /** It holds until the server restarts. */
  readonly identity: string;
  /** A short form of the identity. */
  readonly fingerprint: string;
  /** Our connection's session. After a restart or a failover, the server that has this session is ours. */
  readonly session: string;
}

/** What a transaction needs of our own connection to the database. It never waits, and outlasts that connection. */
export interface OurDatabase {
  readonly mark: DatabaseMark;
  /** Why nothing may be stored there. */
  refusal?: string;
  /** Whether a transaction has been found to be in this database. */
  isProven: boolean;
  /** Wakes the queue's readers once the transaction has ended. `firstId` is the lowest that it has added. */
  announce(transaction: string, queue: string, firstId: string): void;
}

export interface OutboxMessage {
  readonly topic: string;
  readonly packet: Packet;
  /** In milliseconds, on the database's clock. */
  readonly age: number;
}

/**
 * What became of a message. One that is `refused` is set aside and offered again much later, and one that is `abandoned`
 * only when an operator says so. A packet as the verdict keeps the message in its place, and gives it new headers.
 */
export type Verdict = 'sent' | 'kept' | 'refused' | 'abandoned' | Packet;

/** Sends messages to the broker. It must start no more sends once `isHeld` is false, as another process may have them. */
export type Forward = (messages: readonly OutboxMessage[], isHeld: () => boolean) => Promise<readonly Verdict[]>;

/** The state of an app's outbox. */
export type OutboxStats = {
  /** Committed messages that the broker does not have yet. */
  waiting: number;
  /** The age of the oldest of those in milliseconds, or 0. */
  age: number;
  /** Messages that the broker will not take as they are. They are kept apart, and the log says why. */
  refused: number;
  /** Messages that wait for another broker than this app's, with no app to forward them. Absent if there are none. */
  stranded?: number;
};

/** One of an outbox's queues. */
export interface Backlog extends Omit<OutboxStats, 'stranded'> {
  readonly queue: string;
  /** The age of its newest message, in milliseconds. */
  readonly sinceNewest: number;
}

export interface Outbox {
  readonly database: OurDatabase;
  /** Calls back whenever the queue may have messages. */
  watch(queue: string, onWaiting: () => void): Promise<void>;
  /**
   * Passes the oldest messages of these queues to `forward`, leaving out the topics in `except`, unless it is another
   * process's turn. If the process dies or is silent for a lease, all messages stay. Resolves to whether more may wait.
   */
  take(queues: readonly string[], except: readonly string[], forward: Forward): Promise<boolean>;
  /** The queues that have messages, and either this name or one with this ending. */
  backlogs(name: string, ending: string): Promise<Backlog[]>;
  /** For an operator: gives one queue's messages to another. */
  sqlToMove(from: string, to: string): string;
  /** For an operator: offers a topic's abandoned messages once more. */
  sqlToOfferAgain(topic: string): string;
}

/** The connection of a transport that has `joinTransaction`. */
export interface OutboxConnection extends Connection {
  readonly outbox: Outbox;
}
