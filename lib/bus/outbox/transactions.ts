import { isBrokerFault } from '../../transports/broker-fault.js';
import type { BuiltInTransport } from '../../transports/built-in-settings.js';
import type { JoinedTransaction, OurDatabase, OutboxConnection } from '../../transports/outbox.js';
import { ConfigurationError } from '../errors.js';
import { Link } from '../link/link.js';
import type { Publication } from '../send/outgoing.js';
import { write } from '../send/write.js';
import { settingsFor, type Settings } from '../settings/resolve-settings.js';
import { packetToDeposit } from './deposit.js';
import { Forwarder } from './forwarder.js';

/** How a bus writes within the app's transactions. The test harness has its own. */
export interface Transactions {
  /** Gives what stores a publication in this transaction, or nothing where it is sent as usual. */
  join(handle: object): ((publication: Publication) => Promise<void>) | undefined;
  claim(handle: object, claim: InboxClaim): Promise<boolean>;
}

export interface InboxClaim {
  readonly queue: string;
  readonly messageId: string;
  readonly window: number;
  /** The context of the run that claims. */
  readonly run: object;
}

/** Writes to the broker's own tables where the broker is the database, and else to the outbox. */
export class DatabaseTransactions implements Transactions {
  /** The outbox's own, or else the broker's. */
  readonly link: Link;
  readonly forwarder: Forwarder | undefined;
  private readonly outbox: string;
  /** Calls that overlap on one handle share their statements. */
  private readonly joined = new WeakMap<object, JoinedTransaction>();
  private database: Promise<string> | undefined;

  constructor(
    private readonly settings: Settings,
    broker: Link,
    connectionName: string,
  ) {
    this.outbox = `outbox:${connectionName}:${settings.prefix}`;
    this.link = settings.outbox ? new Link(settingsFor(settings.outbox, settings)) : broker;
    this.forwarder = settings.outbox && new Forwarder(this.outbox, broker, settings);
    if (this.forwarder) this.link.feeds.add(this.forwarder);
  }

  join(handle: object): (publication: Publication) => Promise<void> {
    this.link.checkOpen('A publish in a transaction');
    const transaction = this.open(handle);
    return (publication) => {
      const { topic, routing, packet } = publication;
      const written = this.forwarder
        ? transaction.deposit(this.outbox, topic, packetToDeposit(publication))
        : write(transaction.writer, topic, routing, packet);
      return written.catch(rethrow);
    };
  }

  claim(handle: object, { queue, messageId, window }: InboxClaim): Promise<boolean> {
    return this.open(handle).claim(queue, messageId, window).catch(rethrow);
  }

  private open(handle: object): JoinedTransaction {
    const { settings } = this;
    const transport = (settings.outbox ?? settings).transport as BuiltInTransport;
    if (!transport.joinTransaction) {
      throw new ConfigurationError(
        `A transaction needs an outbox in front of ${settings.backend}. Set outbox: { url } to its database.`,
      );
    }
    try {
      if (!this.joined.get(handle)?.isBusy)
        this.joined.set(handle, transport.joinTransaction(handle, settings, this.ourDatabase));
      return this.joined.get(handle)!;
    } catch (error) {
      return rethrow(error);
    }
  }

  /** Remembered, so that a transaction does not depend on our own connection. */
  private readonly ourDatabase: OurDatabase = (asksAnew) => {
    if (!this.database || asksAnew) {
      this.database = this.link.call('The outbox', 0, (connection) =>
        (connection as OutboxConnection).outbox.identify(),
      );
      this.database.catch(() => (this.database = undefined));
    }
    return this.database;
  };
}

/** The driver's own errors pass unchanged, as the app may retry its transaction by their code. */
function rethrow(error: unknown): never {
  throw isBrokerFault(error) ? new ConfigurationError(error.message) : error;
}
