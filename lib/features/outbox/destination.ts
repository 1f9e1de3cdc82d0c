import type { Connection } from '../../transport/connection.js';
import type { Backlog } from '../../transport/outbox.js';
import { errorText } from '../../util/error-text.js';
import { addressesOf, ageOfId, ensureBrokerId, readBrokerIds } from '../../bus/link/broker-ids.js';
import type { Restorable } from '../../bus/link/link.js';
import { within } from '../../util/waiting.js';
import type { Settings } from '../../config/resolve-settings.js';

/** A full broker stores no id, and must not keep the app from starting. */
const STARTUP_WAIT = 3_000;
const NO_ID = '-';
const START = 'outbox:';

/**
 * Which broker an app's outbox leads to. Each queue of the outbox is named `outbox:<id> <addresses> <app>`. The id
 * identifies a broker under any address. The addresses identify one that was never reached, or that has lost its data.
 */
export class Destination implements Restorable {
  /** The broker's, while there is one. */
  connection: Connection | undefined;
  /** `undefined` until the broker has been asked, and empty if it keeps none. */
  ids: readonly string[] | undefined;
  readonly addresses: readonly string[];
  onIdentified: (() => Promise<void>) | undefined;
  onLost: (() => void) | undefined;
  private identifying: Promise<void> | undefined;

  constructor(
    /** `<connection>:<prefix>`. */
    readonly app: string,
    private readonly settings: Settings,
  ) {
    this.addresses = addressesOf(settings);
  }

  /** The queue that release 0.2 wrote to, for any broker. */
  get unaddressed(): string {
    return START + this.app;
  }

  /** Where this app's messages go now. */
  get queue(): string {
    return this.queueFor(this.ids?.[0] ?? NO_ID);
  }

  /** Those that a replica of this app may write to at any moment. */
  get queues(): string[] {
    return [this.unaddressed, ...[NO_ID, ...(this.ids ?? [])].map((id) => this.queueFor(id))];
  }

  async restore(connection: Connection): Promise<void> {
    this.connection = connection;
    this.identifying = this.identify(connection);
    if (!this.ids) await within(STARTUP_WAIT, this.identifying);
  }

  connectionLost(): void {
    this.connection = undefined;
    this.onLost?.();
  }

  /** Resolves to the ids, once the latest connection has been asked for them. */
  async identified(): Promise<readonly string[]> {
    if (!this.ids) await this.identifying;
    return this.ids ?? [];
  }

  /** Whether these messages are for this broker. */
  owns({ queue, sinceNewest }: Backlog): boolean {
    if (queue === this.unaddressed) return true;
    const { id, addresses } = this.parse(queue);
    const [own] = this.ids ?? [];
    if (this.ids?.includes(id)) return true;
    if (!addresses.some((address) => this.addresses.includes(address))) return false;
    // One address, such as localhost, can mean two brokers. Only one that came after all the messages is a successor.
    return id === NO_ID || own === undefined || ageOfId(own) < sinceNewest;
  }

  parse(queue: string): { id: string; addresses: string[] } {
    const [id, ...addresses] = queue.slice(START.length).split(' ').slice(0, -1);
    return { id: id!, addresses };
  }

  private queueFor(id: string): string {
    return [START + id, ...this.addresses, this.app].join(' ');
  }

  private async identify(connection: Connection): Promise<void> {
    try {
      const { isReadOnly } = this.settings;
      this.ids = (await (isReadOnly ? readBrokerIds(connection) : ensureBrokerId(connection, this.ids?.[0]))) ?? [];
    } catch (error) {
      // The next connection is asked again.
      if (this.connection !== connection) return;
      this.ids ??= [];
      this.settings.log.log(`The outbox knows its broker by the address alone: ${errorText(error)}`);
    }
    await this.onIdentified?.();
  }
}
