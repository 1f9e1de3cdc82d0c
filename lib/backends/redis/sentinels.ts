import type { Redis, RedisOptions } from 'ioredis';
import { FIXED, SENTINEL_PORT, SENTINEL_TIMEOUT, type Driver } from './dial.js';
import { dropClient } from './driver-internals.js';

/** The replicas that a Sentinel takes to be alive; `undefined` where there is none, or none tells. */
export async function replicasBySentinel(Client: Driver, options: RedisOptions): Promise<number | undefined> {
  const clients = (options.sentinels ?? []).map((address) => dial(Client, address, options));
  const count = async (client: Redis): Promise<number> => {
    const replicas = (await client.call('sentinel', 'replicas', options.name!)) as string[][];
    return replicas.filter((fields) => !fields[fields.indexOf('flags') + 1]!.includes('s_down')).length;
  };
  const [answer] = await Promise.allSettled([Promise.any(clients.map(count))]);
  for (const client of clients) dropClient(client);
  return answer.status === 'fulfilled' ? answer.value : undefined;
}

function dial(Client: Driver, address: object, options: RedisOptions): Redis {
  const client = new Client({
    family: options.family,
    port: SENTINEL_PORT,
    ...address,
    username: options.sentinelUsername,
    password: options.sentinelPassword,
    tls: options.sentinelTLS,
    ...FIXED,
    enableOfflineQueue: true,
    commandTimeout: SENTINEL_TIMEOUT,
  });
  // The command fails as well.
  return client.on('error', () => undefined);
}
