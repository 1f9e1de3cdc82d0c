import { setTimeout as sleep } from 'node:timers/promises';
import { askRedis } from '../../support/brokers/fill.js';
import { startRedisCluster } from '../../support/brokers/redis-cluster.js';
import { until } from '../../support/until.js';
import { downAndUp } from '../faults.js';
import { Broadcast, Task } from '../queues.js';

/** The apps are told of one node, and must find the others themselves. */
export async function redisCluster() {
  // A shard that has lost one of its two nodes is refused without an append-only file, so they have one.
  const cluster = await startRedisCluster(1);
  const tagOf = (type, { options }) => `{${options.prefix}:${type.typeName.replaceAll('.', ':')}}`;
  const reshard = (type) => (stage) => cluster.moveSlotOf(tagOf(type, stage), () => sleep(1_000)).then(cluster.whole);
  async function failOver(stage) {
    const [replica] = (await cluster.shardOf(tagOf(Task, stage))).replicas;
    await askRedis(replica, 'CLUSTER', 'FAILOVER');
    await until(async () => (await askRedis(replica, 'ROLE'))[0] === 'master', 'the replica to take over');
    await cluster.whole();
  }
  const servesWithout = (gone) => () => {
    const isServing = async (node) => {
      const [info, ranges] = await Promise.all(['INFO', 'SLOTS'].map((what) => askRedis(node, 'CLUSTER', what)));
      return info.includes('cluster_state:ok') && ranges.every(([, , [, port]]) => port !== gone.port);
    };
    const witness = cluster.nodes.find((node) => node !== gone);
    return until(() => isServing(witness), 'the failover', 120_000);
  };
  return {
    nodes: cluster.nodes,
    options: { url: cluster.url },
    faults: (how) => [
      ...(how === 'SIGTERM' ? [reshard(Task), reshard(Broadcast), failOver] : []),
      ...cluster.nodes.map((node) => downAndUp(node, how, cluster.whole, servesWithout(node))),
    ],
  };
}
