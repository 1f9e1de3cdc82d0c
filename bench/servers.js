import { startBroker } from '../test/support/brokers/launcher.js';
import { askPostgres, streamLogOf } from '../test/support/brokers/postgres.js';
import { startRedisCluster } from '../test/support/brokers/redis-cluster.js';
import { QUICK_SYNC, startReplicated } from '../test/support/brokers/redis-replicas.js';
import { until } from '../test/support/until.js';
import { startDelayProxy } from './delay-proxy.js';

const REDIS_CONFIG = ['client-output-buffer-limit pubsub 0 0 0', QUICK_SYNC];

/** Starts the broker of a comparison, with all that stands around it. Each part goes into `started`, to be disposed of. */
export async function startServers({ backend, isCluster, isAlone, standbyDelay, distance }, started) {
  const keep = (server) => (started.push(server), server);
  let broker;
  if (isCluster) broker = keep(await startRedisCluster(1, REDIS_CONFIG));
  else if (backend === 'redis') [broker] = (await startReplicated(isAlone ? 0 : 1, { config: REDIS_CONFIG })).map(keep);
  else broker = keep(await startBroker(backend));
  if (standbyDelay) {
    keep(await streamLogOf(keep(await startDelayProxy(broker, standbyDelay))));
    await waitForStandby(broker);
  }
  return { pid: broker.pid, url: (distance ? keep(await startDelayProxy(broker, distance)) : broker).url };
}

async function waitForStandby(server) {
  await askPostgres(server, `ALTER SYSTEM SET synchronous_standby_names = '*'`);
  await askPostgres(server, 'SELECT pg_reload_conf()');
  const synchronous = `SELECT FROM pg_stat_replication WHERE sync_state = 'sync'`;
  await until(async () => (await askPostgres(server, synchronous)).length > 0, 'the standby');
}
