import { isBrokerFault } from '../../transport/broker-fault.js';
import type { BuiltInTransport } from '../../backends/built-in-settings.js';
import type { JoinedTransaction, OurDatabase, OutboxConnection } from '../../transport/outbox.js';
import { storeOf } from '../../store/store.js';
import { ConfigurationError } from '../../errors.js';
import { Link } from '../../bus/link/link.js';
import { asBrokerError } from '../../bus/link/pending-calls.js';
import type { Publication, Send } from '../../bus/publish/outgoing.js';
import { write, writeThrough } from '../../bus/publish/write.js';
import { settingsFor, type Settings } from '../../config/resolve-settings.js';
import { packetToStore } from './outbox-message.js';
import { Destination } from './destination.js';
import { Forwarder } from './forwarder.js';
import { inboxScopeOf } from './inbox-scope.js';

/** How a bus writes within the app's transactions. The test harness has its own. */
export interface Transactions {
  /** Gives what stores a publication in this transaction. */
  join(handle: object): (publication: Publication) => Promise<void>;
  claim(handle: object, claim: InboxClaim): Promise<boolean>;
}

export interface InboxClaim {
  readonly queue: string;
  readonly messageId: string;
  readonly window: number;
  /** The context of the run that claims. */
  readonly run: object;
}

/** What the test harness has its own of. */
interface OutboxParts {
  /** To the database. */
  readonly link?: Link;
  /** To the broker. A message has passed the middleware and telemetry when it was published. */
  readonly send?: Send;
  readonly inboxScope?: string;
}

/** Writes to the broker's own tables where the broker is the database, and else to the outbox. */
export class DatabaseTransactions implements Transactions {
  /** The outbox's own, or else the broker's. */
  readonly link: Link;
  readonly forwarder: Forwarder | undefined;
  private readonly destination: Destination | undefined;
  /** Calls that overlap on one handle share their statements. */
  private readonly joined = new WeakMap<object, JoinedTransaction>();
  private database: Promise<string> | undefined;
  private inboxScope: Promise<string> | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly broker: Link,
    connectionName: string,
    { link, send = writeThrough(broker), inboxScope }: OutboxParts = {},
  ) {
    this.link = link ?? (settings.outbox ? new Link(settingsFor(settings.outbox, settings)) : broker);
    if (!settings.outbox) return;
    const destination = (this.destination = new Destination(`${connectionName}:${settings.prefix}`, settings));
    this.forwarder = new Forwarder(destination, broker, send, settings);
    this.link.feeds.add(this.forwarder);
    broker.feeds.add(destination);
    if (inboxScope) this.inboxScope = Promise.resolve(inboxScope);
  }

  join(handle: object): (publication: Publication) => Promise<void> {
    this.link.checkOpen('A publish in a transaction');
    const transaction = this.open(handle);
    const { destination } = this;
    return async (publication) => {
      const { topic, routing, packet } = publication;
      if (!destination) return write(transaction.writer, topic, routing, packet).catch(rethrow);
      if (routing.kind === 'task') this.refuseRisks(topic, destination);
      return transaction.addToOutbox(destination.queue, topic, packetToStore(publication)).catch(rethrow);
    };
  }

  async claim(handle: object, { queue, messageId, window }: InboxClaim): Promise<boolean> {
    const transaction = this.open(handle);
    const scope = this.destination ? await this.scopeOf(this.destination) : '';
    return transaction.claim(queue + scope, messageId, window).catch(rethrow);
  }

  /** A task that the broker would be refused must fail its transaction, and not wait in the outbox for ever. */
  private refuseRisks(topic: string, { connection }: Destination): void {
    try {
      if (connection) this.broker.refuseRisks(connection, 'writer');
    } catch (error) {
      throw asBrokerError(topic, error);
    }
  }

  private scopeOf(destination: Destination): Promise<string> {
    if (!this.inboxScope) {
      this.inboxScope = this.link.call('The inbox', 0, (connection) => inboxScopeOf(destination, storeOf(connection)));
      this.inboxScope.catch(() => (this.inboxScope = undefined));
    }
    return this.inboxScope;
  }

  private open(handle: object): JoinedTransaction {
    const { settings } = this;
    const transport = (settings.outbox ?? settings).transport as BuiltInTransport;
    if (!transport.joinTransaction) throw needsOutbox(settings.backend);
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

export function needsOutbox(backend: string): Error {
  return new ConfigurationError(
    `A transaction needs an outbox in front of ${backend}. Set outbox: { url } to its database.`,
  );
}

/** The driver's own errors pass unchanged, as the app may retry its transaction by their code. */
function rethrow(error: unknown): never {
  throw isBrokerFault(error) ? new ConfigurationError(error.message) : error;
}
