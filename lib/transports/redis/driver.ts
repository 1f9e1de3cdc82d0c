import type { Redis, RedisOptions } from 'ioredis';
import { BrokerFault } from '../broker-fault.js';
import type { TransportSettings } from '../transport-settings.js';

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

export function createClient(Client: Driver, { url, driverOptions }: TransportSettings): Redis {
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

// What follows uses `stream`, the client's socket, which ioredis types as public but does not document.

/** `disconnect` alone would wait for a silent broker to close its side. */
export function dropClient(client: Redis): void {
  if (client.status !== 'end') client.disconnect();
  (client.stream as Redis['stream'] | undefined)?.destroy();
}

/** Sends the commands that `send` issues in one write. */
export function inOneWrite({ stream }: Redis, send: () => void): void {
  stream.cork();
  try {
    send();
  } finally {
    stream.uncork();
  }
}
