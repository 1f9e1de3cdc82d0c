import type { Store } from '../../store/store.js';
import { ConfigurationError } from '../../errors.js';
import { addressesOf, ensureBrokerId } from './broker-ids.js';
import type { Link } from './link.js';
import type { Settings } from '../../config/resolve-settings.js';
import { NOTE_INTERVAL, NOTE_LIFETIME } from '../../store/notes.js';

/** A broker that is full or away must not hold up flow control. */
const ID_TIMEOUT = 3_000;

/**
 * Keeps apps with one prefix and different brokers out of one store, where they would use up each other's keys and
 * ticks, and pause each other's queues.
 */
export class StoreOwner {
  readonly key: string;
  private noted: Promise<void> | undefined;
  private ids: string[] | undefined;

  constructor(
    private readonly store: Store,
    private readonly links: { readonly broker: Link; readonly store: Link },
    private readonly settings: Settings,
  ) {
    this.key = `broker:${settings.prefix}`;
  }

  /** Rejects while the store serves another broker. After the first answer it costs nothing. */
  check(): Promise<void> {
    return (this.noted ??= this.note().then(
      () => void setTimeout(() => this.renew(), NOTE_INTERVAL).unref(),
      (error: unknown) => {
        this.noted = undefined;
        throw error;
      },
    ));
  }

  private renew(): void {
    this.noted = undefined;
    if (this.links.store.isConnected) void Promise.allSettled([this.check()]);
  }

  private async note(): Promise<void> {
    // Without an id, nothing shows that another address is another broker.
    this.ids ??= await this.links.broker
      .call('The broker', 0, ensureBrokerId, { timeout: ID_TIMEOUT })
      .catch(() => undefined);
    const { ids = [] } = this;
    if (ids.length === 0) return;
    const own = [ids[0]!, ...addressesOf(this.settings)];
    const entry = { value: own.join(' '), lifetime: NOTE_LIFETIME };
    const owner = await this.store.setIfAbsent(this.key, entry);
    const [id, ...addresses] = owner.split(' ');
    if (ids.includes(id!) || addresses.some((address) => own.includes(address))) {
      return void (await this.store.compareAndSet(this.key, owner, entry));
    }
    throw new ConfigurationError(
      `The store has served the prefix "${this.settings.prefix}" of another broker, at ${addresses.join(', ')}, in the ` +
        `last ${NOTE_LIFETIME / 60_000} minutes. The two apps would use up each other's publishOnce keys and ticks. ` +
        'Give each a prefix or a store of its own, such as another Redis database or postgres.schema.',
    );
  }
}
