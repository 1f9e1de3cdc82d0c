import type { Store } from '../../store/store.js';
import type { Destination } from './destination.js';

/** The first broker's claims have the bare name of their queue, as all those of release 0.2 have. */
const FIRST = 'first';

/**
 * What follows a queue's name in the inbox, so that apps with different brokers do not take each other's claims. It
 * stays the same while the broker keeps either its id or one of its addresses.
 */
export async function inboxScopeOf(destination: Destination, store: Store): Promise<string> {
  const ids = await destination.identified();
  const { app, addresses } = destination;
  const keys = [...ids, ...addresses].map((trait) => `inbox:${app} ${trait}`);
  let scope: string | undefined;
  for (const key of keys) scope ??= await store.get(key);
  // Without an id, nothing shows that a new address is another broker.
  const firstKey = await store.setIfAbsent(`inbox:${app}`, { value: keys[0]! });
  scope ??= ids.length === 0 || keys.includes(firstKey) ? FIRST : ids[0]!;
  for (const key of keys) await store.setIfAbsent(key, { value: scope });
  return scope === FIRST ? '' : ` ${scope}`;
}
