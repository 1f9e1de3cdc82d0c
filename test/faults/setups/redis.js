import { askRedis } from '../../support/brokers/fill.js';
import { primaryOf, startReplicated, startSentinels } from '../../support/brokers/redis-replicas.js';
import { startProxy } from '../../support/proxy.js';
import { downAndUp } from '../faults.js';

/** With a replica left after any fault, no refusal asks for an append-only file. */
const STOCK = { stock: true };

export async function sentinel() {
  const nodes = await startReplicated(2, STOCK);
  const { sentinels, ready, failOver, options } = await startSentinels(nodes, 3);
  const recovered = () => primaryOf(nodes).then(ready);
  const replicasGo = (how) => async (stage) => {
    const primary = await primaryOf(nodes);
    for (const node of nodes) if (node !== primary) await downAndUp(node, how, recovered)(stage);
  };
  return {
    nodes: [...nodes, ...sentinels],
    options,
    // Sentinels take 30 s to give up on a primary, which is all of `publishTimeout`.
    allowsTimeouts: true,
    // The primary goes last, so that there is only one such wait.
    faults: (how) => [
      replicasGo(how),
      ...sentinels.map((node) => downAndUp(node, how, recovered)),
      async (stage) => downAndUp(await primaryOf(nodes), how, recovered)(stage),
      ...(how === 'SIGTERM' ? [() => failOver().then(recovered)] : []),
    ],
  };
}

/** One address, which the provider moves to the new primary. Connections to the old one stay open. */
export async function managed() {
  const nodes = await startReplicated(2, STOCK);
  const address = await startProxy();
  const url = address.urlFor(nodes[0].url);
  const follow = (node, primary) => askRedis(node, 'REPLICAOF', '127.0.0.1', primary.port);
  const failOver = (how) => async () => {
    const old = await primaryOf(nodes);
    const others = nodes.filter((node) => node !== old);
    if (how === 'SIGKILL') await old.kill();
    // A provider promotes the replica that has the most.
    const offsets = await Promise.all(
      others.map(async (node) => (await askRedis(node, 'INFO', 'replication')).match(/master_repl_offset:(\d+)/)[1]),
    );
    const [next, third] = Number(offsets[0]) >= Number(offsets[1]) ? others : others.reverse();
    await askRedis(next, 'REPLICAOF', 'NO', 'ONE');
    await old.start();
    await Promise.all([follow(old, next), follow(third, next)]);
    address.urlFor(next.url);
    await primaryOf(nodes);
  };
  const goes = (node, how) => async (stage) => {
    const primary = await primaryOf(nodes);
    // A node starts with the role that it had at first.
    const rejoin = () => follow(node, primary).then(() => primaryOf(nodes));
    return (primary === node ? failOver(how) : downAndUp(node, how, rejoin))(stage);
  };
  return {
    nodes: [...nodes, { dispose: () => address.close() }],
    options: { url },
    faults: (how) => [...nodes.map((node) => goes(node, how)), failOver(how)],
  };
}
