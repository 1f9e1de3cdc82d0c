import { startBroker } from './launcher.js';
import { freePort } from './processes.js';

const SIZE = 3;

/** Nodes that share one name server and one cookie. */
export async function startRabbitmqCluster(binary) {
  const epmdPort = await freePort();
  const names = Array.from({ length: SIZE }, (_, index) => `node${epmdPort}-${index}@localhost`);
  const start = (index, config) =>
    startBroker('rabbitmq', { binary, config, node: { name: names[index], epmdPort, runsEpmd: index === 0 } });
  const joining = [
    'cluster_formation.peer_discovery_backend = classic_config',
    ...names.map((name, index) => `cluster_formation.classic_config.nodes.${index + 1} = ${name}`),
  ];
  // One at a time, since nodes that boot together may each form a cluster of their own.
  const nodes = [await start(0, [])];
  while (nodes.length < SIZE) nodes.push(await start(nodes.length, joining));
  const status = JSON.parse(await nodes[0].control('cluster_status', '--formatter', 'json'));
  if (status.running_nodes.length !== SIZE) throw new Error(`Only ${status.running_nodes} have joined the cluster.`);
  return nodes;
}
