import type { Redis, RedisOptions } from 'ioredis';
import { BrokerFault } from '../broker-fault.js';
import type { ConnectionSettings } from '../built-in-settings.js';

export type Driver = typeof Redis;

/** Reconnecting and timeouts are the bus's work, and replies must have one shape on ioredis 5 and 6. */
const FIXED = {
  lazyConnect: true,
  retryStrategy: null,
  sentinelRetryStrategy: (): null => null,
  reconnectOnError: null,
  enableOfflineQueue: false,
  enableReadyCheck: false,
  enableAutoPipelining: false,
  autoResubscribe: false,
  autoResendUnfulfilledCommands: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  blockingTimeout: undefined,
  disconnectTimeout: 0,
  maintNotifications: 'disabled',
  protocol: 2,
  replyMapping: 'legacy',
  stringNumbers: false,
} as const;

export function createClient(Client: Driver, { url, driverOptions }: ConnectionSettings): Redis {
  // The driver lets a URL's query win over options, and Python's URLs end in ?protocol=3.
  const address = new URL(url);
  for (const name of Object.keys(FIXED)) address.searchParams.delete(name);
  if (driverOptions.keyPrefix || address.searchParams.get('keyPrefix')) {
    throw new BrokerFault("The driver's keyPrefix would reach neither channels nor scripts. Use the prefix option.");
  }
  if (!/^\/?\d*$/.test(address.pathname)) {
    throw new BrokerFault('The path of a Redis URL is a database number. Write it as redis://host:6379/0.');
  }
  const options = { noDelay: true, ...driverOptions, ...FIXED } satisfies RedisOptions;
  return new Client(address.href, options);
}
