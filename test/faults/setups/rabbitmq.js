import { startRabbitmqCluster } from '../../support/brokers/rabbitmq-cluster.js';
import { downAndUp } from '../faults.js';

export async function rabbitmq(binary) {
  const nodes = await startRabbitmqCluster(binary);
  return {
    nodes,
    options: { urls: nodes.map(({ url }) => url) },
    faults: (how) => nodes.map((node) => downAndUp(node, how)),
  };
}
