import { allAnswered, describeAll, isWhole, startNatsCluster } from '../../support/brokers/nats-cluster.js';
import { until } from '../../support/until.js';
import { downAndUp } from '../faults.js';

/** The apps are told of one node, and must find the others themselves. */
export async function nats(binary) {
  const nodes = await startNatsCluster(binary);
  const recovered = (node) => () => until(() => isWhole(node), 'the replicas to catch up', 120_000);
  const goes = (node, how) => async (stage) => {
    const witness = nodes.find((other) => other !== node);
    const operations = await until(() => describeAll(witness).catch(() => undefined), 'the list of consumers');
    await downAndUp(node, how, recovered(node), () => allAnswered(witness, operations))(stage);
  };
  return {
    nodes,
    options: { url: nodes[0].url },
    // A plain SIGTERM, as `docker stop` sends, and not lame duck mode.
    faults: (how) => nodes.map((node) => goes(node, how)),
  };
}
