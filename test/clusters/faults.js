import { setTimeout as sleep } from 'node:timers/promises';

const LEAST_DOWNTIME = 2_000;

/**
 * Takes a node down until work goes on without it, and brings it back. `recovered` resolves once another node may go,
 * and `serving` once the others can serve without this one.
 */
export function downAndUp(node, signal, recovered = () => undefined, serving = undefined) {
  return async ({ workGoesOn, lags }) => {
    await node.end(signal);
    const timeOf = (event) => event?.then(() => performance.now());
    const [workedAt, servedAt] = await Promise.all([timeOf(workGoesOn()), timeOf(serving?.()), sleep(LEAST_DOWNTIME)]);
    if (serving) lags.push(workedAt - servedAt);
    await node.start();
    await recovered();
  };
}
