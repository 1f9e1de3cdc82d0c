import { randomUUID } from 'node:crypto';
import { ConfigurationError } from '../errors.js';
import { needsOutbox, type InboxClaim, type Transactions } from '../features/outbox/transactions.js';
import { BROADCAST, type Outgoing, type Publication, type Send, type SendStep } from '../bus/publish/outgoing.js';
import type { Settings } from '../config/resolve-settings.js';
import { isOfPostgres } from '../backends/postgres/handles.js';
import type { FakeTransactions } from './fake-transactions.js';
import type { Production } from './production.js';
import { RealOutbox } from './real-outbox.js';

interface Held extends Outgoing {
  /** The rest of the publishing steps. */
  readonly send: Send;
}

/** Keeps a transaction's messages from the later steps, and so from the harness's records, until it commits. */
export const holdUntilCommit: SendStep = (send) => async (given) => {
  const { inTransaction, onHandover, ...outgoing } = given;
  if (!inTransaction) return send(given);
  onHandover?.();
  const held: Held = { ...outgoing, send };
  return inTransaction(held);
};

/** One connection's transactions. A handle that PostgreSQL answers through is real, and any other object is a fake. */
export class HarnessTransactions implements Transactions {
  /** From the first real transaction on. */
  real: RealOutbox | undefined;
  private readonly isReal = new WeakMap<object, Promise<boolean>>();

  constructor(
    private readonly settings: Settings,
    private readonly production: Production,
    private readonly fake: FakeTransactions,
  ) {}

  get holdsJobs(): boolean {
    return this.production.mayStoreJobsInDatabase;
  }

  join(handle: object, forJobs = false): (publication: Publication) => Promise<void> {
    const opening = this.open(handle, forJobs);
    // A middleware may end the publish, and then nothing waits for it.
    opening.catch(() => undefined);
    return async (publication) => {
      const { send, ...outgoing } = publication as Held;
      const real = await opening;
      return real ? real.publish(handle, outgoing, send) : this.fake.publish(() => send(outgoing));
    };
  }

  /** Stores an empty message in the transaction, and does the work when that would be sent. */
  afterCommit(handle: object, work: () => Promise<void>): Promise<void> {
    const [topic, packet] = [`commit-${randomUUID()}`, { body: new Uint8Array() }];
    const held: Held = { topic, routing: BROADCAST, packet, content: undefined, send: work };
    return this.join(handle, true)(held);
  }

  async claim(handle: object, claim: InboxClaim): Promise<boolean> {
    const real = await this.open(handle, false);
    return real ? real.claim(handle, claim) : this.fake.claim(claim);
  }

  private async open(handle: object, forJobs: boolean): Promise<RealOutbox | undefined> {
    const { brokerWithoutOutbox } = this.production;
    if (brokerWithoutOutbox && !(forJobs && this.holdsJobs)) throw needsOutbox(brokerWithoutOutbox);
    if (!this.isReal.has(handle)) this.isReal.set(handle, isOfPostgres(handle));
    try {
      return (await this.isReal.get(handle)) ? (this.real ??= this.connect()) : undefined;
    } catch (error) {
      this.isReal.delete(handle);
      throw error;
    }
  }

  private connect(): RealOutbox {
    const database = this.production.databaseOf(this.settings);
    if (database) return new RealOutbox(this.settings, database);
    throw new ConfigurationError(
      'The transaction is a real one, so the harness uses the real outbox. ' +
        "Set outbox: { url } to the test's database, or url where PostgreSQL is the broker.",
    );
  }
}
