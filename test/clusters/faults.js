import { setTimeout as sleep } from 'node:timers/promises';

const LEAST_DOWNTIME = 2_000;

/** Takes a node down until work goes on without it, and brings it back. */
export function downAndUp(node, signal, recovered = () => undefined) {
  return async ({ workGoesOn }) => {
    await node.end(signal);
    await Promise.all([workGoesOn(), sleep(LEAST_DOWNTIME)]);
    await node.start();
    await recovered();
  };
}
