// What the bus needs of a database, to publish within the app's own transactions.
import type { Connection, Packet } from './connection.js';

/** The part of a connection that stores messages. */
export type Writer = Pick<Connection, 'publish' | 'submit' | 'enqueue' | 'delays' | 'raw' | 'maxMessageSize'>;

/** One of the app's open transactions. What is written through it counts if, and only if, that commits. */
export interface JoinedTransaction {
  /** Whether a statement of ours is under way in it, or waits to be. */
  readonly isBusy: boolean;
  /** For an app whose broker is this database. */
  readonly writer: Writer;
  /** For an app whose broker is another: stores a packet in a queue of the outbox. */
  addToOutbox(queue: string, topic: string, packet: Packet): Promise<void>;
  /** True unless a transaction that committed has claimed the same within `lifetime`. It waits for one that is open. */
  claim(queue: string, messageId: string, lifetime: number): Promise<boolean>;
}

/** Resolves to the answer of `outbox.identify`, once the tables exist. The answer is cached, unless `asksAnew` is set. */
export type OurDatabase = (asksAnew: boolean) => Promise<string>;

export interface OutboxMessage {
  readonly topic: string;
  readonly packet: Packet;
  /** In milliseconds, on the database's clock. */
  readonly age: number;
}

/** What became of a message. One that is `refused` is set aside, and offered again much later. */
export type Verdict = 'sent' | 'refused' | 'kept';

/** The state of an app's outbox. */
export type OutboxStats = {
  /** Committed messages that the broker does not have yet. */
  waiting: number;
  /** The age of the oldest of those in milliseconds, or 0. */
  age: number;
  /** Messages that the broker will not take as they are. They are kept apart, and offered again each minute. */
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
  /** Tells this database from any other, until its server restarts. */
  identify(): Promise<string>;
  /** Calls back whenever the queue may have messages. */
  watch(queue: string, onWaiting: () => void): Promise<void>;
  /**
   * Locks these queues against other processes, and passes their oldest messages to `forward`, leaving out the topics
   * in `except`. If the process dies meanwhile, all messages stay.
   */
  take(
    queues: readonly string[],
    except: readonly string[],
    forward: (messages: readonly OutboxMessage[]) => Promise<readonly Verdict[]>,
  ): Promise<void>;
  /** The queues that have messages, and either this name or one with this ending. */
  backlogs(name: string, ending: string): Promise<Backlog[]>;
}

/** The connection of a transport that has `joinTransaction`. */
export interface OutboxConnection extends Connection {
  readonly outbox: Outbox;
}
