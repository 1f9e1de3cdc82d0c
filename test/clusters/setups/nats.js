import { isWhole, startNatsCluster } from '../../support/brokers/nats-cluster.js';
import { until } from '../../support/until.js';
import { downAndUp } from '../faults.js';

/** The apps are told of one node, and must find the others themselves. */
export async function nats(binary) {
  const nodes = await startNatsCluster(binary);
  const recovered = (node) => () => until(() => isWhole(node), 'the replicas to catch up', 120_000);
  return {
    nodes,
    options: { url: nodes[0].url },
    // In good order means lame duck mode here.
    faults: (how) => nodes.map((node) => downAndUp(node, how === 'SIGTERM' ? 'SIGUSR2' : how, recovered(node))),
  };
}
