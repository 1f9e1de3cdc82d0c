import type { Link } from '../../bus/link/link.js';
import { ConnectionError } from '../../errors.js';
import { storeOf, type Store } from '../../store/store.js';
import type { JoinedTransaction } from '../../transport/outbox.js';
import { within } from '../../util/waiting.js';
import type { Destination } from './destination.js';

/** The first broker's claims have the bare name of their queue, as all those of release 0.2 have. */
const FIRST = 'first';
/**
 * How long the first messages wait for the scope. It is limited, as handlers that never claim must not depend on the
 * database.
 */
const FIRST_MESSAGES_WAIT = 3_000;

/**
 * What follows a queue's name in the inbox, so that apps with different brokers do not take each other's claims. It
 * stays the same while the broker keeps either its id or one of its addresses.
 */
export class InboxScope {
  private settling: Promise<unknown> | undefined;
  private firstWait: Promise<void> | undefined;
  private hasWaited = false;

  constructor(
    private readonly destination: Destination,
    private readonly database: Link,
    private known: string | undefined,
  ) {}

  /**
   * Finds the scope before a handler runs, so that no transaction waits for that. Returns what the message must wait
   * for.
   */
  prepare(): Promise<void> | undefined {
    if (this.known === undefined) this.settling ??= this.settleOnce();
    if (this.hasWaited) return undefined;
    return (this.firstWait ??= within(FIRST_MESSAGES_WAIT, this.settling ?? Promise.resolve()).then(() => {
      this.hasWaited = true;
    }));
  }

  /** Where our own connection has not answered yet, the transaction reads what an earlier start has stored. */
  in(transaction: JoinedTransaction): string | Promise<string> {
    return this.known ?? this.readIn(transaction);
  }

  private async readIn(transaction: JoinedTransaction): Promise<string> {
    const { ids } = this.destination;
    const scope = ids && (await transaction.firstStored(this.keysOf(ids)));
    if (scope) return suffixOf(scope);
    if (this.known !== undefined) return this.known;
    throw new ConnectionError(
      "The inbox is not set up yet, as the outbox's own connection or the broker has not answered. Give the handler a retry.",
    );
  }

  /** After a failure, the next message starts it again. */
  private async settleOnce(): Promise<void> {
    await Promise.allSettled([this.database.call('The inbox', 0, (connection) => this.settle(storeOf(connection)))]);
    this.settling = undefined;
  }

  private async settle(store: Store): Promise<void> {
    const ids = await this.destination.identified();
    const keys = this.keysOf(ids);
    let scope: string | undefined;
    for (const key of keys) scope ??= await store.get(key);
    // Without an id, nothing shows that a new address is another broker.
    const firstKey = await store.setIfAbsent(`inbox:${this.destination.app}`, { value: keys[0]! });
    scope ??= ids.length === 0 || keys.includes(firstKey) ? FIRST : ids[0]!;
    for (const key of keys) await store.setIfAbsent(key, { value: scope });
    this.known = suffixOf(scope);
  }

  private keysOf(ids: readonly string[]): string[] {
    const { app, addresses } = this.destination;
    return [...ids, ...addresses].map((trait) => `inbox:${app} ${trait}`);
  }
}

function suffixOf(scope: string): string {
  return scope === FIRST ? '' : ` ${scope}`;
}
