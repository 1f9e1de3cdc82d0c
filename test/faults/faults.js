// What can strike a stage. Each fault resolves once what it took away is back.
import { setTimeout as sleep } from 'node:timers/promises';
import { now } from './ledger.js';

/** @typedef {(stage: import('./stage.js').Stage) => Promise<unknown>} Fault */

/** Half as long again as the default `lease`. */
const STALL = 45_000;
/** Longer than the `lease` of the flow control scenarios, so that their locks run out. */
const STORE_OUTAGE = 4_000;
const LEAST_DOWNTIME = 2_000;

export const killWorker = (place) => (stage) => stage.fleet.replace(place, 'SIGKILL');
export const restartWorker = (place) => (stage) => stage.fleet.replace(place, 'SIGTERM');

/** Kills the worker that recorded last. */
export const killBusyWorker = ({ fleet, entries }) => fleet.replace(entries.at(-1)?.place ?? 0, 'SIGKILL');

export async function rollingRestart({ fleet }) {
  for (let place = 0; place < fleet.size; place++) await fleet.replace(place, 'SIGTERM');
}

export const cut = ({ proxy }) => proxy.cut();

export async function stall({ proxy }) {
  proxy.stall();
  await sleep(STALL);
  proxy.resume();
}

export const restartBroker = ({ servers: { broker } }) => broker.stop().then(broker.start);
export const crashBroker = ({ servers: { broker } }) => broker.kill().then(broker.start);
export const crashDatabase = ({ servers: { database } }) => database.kill().then(database.start);

export async function storeOutage({ servers: { store } }) {
  await store.stop();
  await sleep(STORE_OUTAGE);
  await store.start();
}

/** Those that flow control goes through, each once the workers have recorded something since the last. */
export async function allFaults(stage) {
  for (const fault of [rollingRestart, killBusyWorker, storeOutage]) {
    const { length } = stage.entries;
    await stage.until(() => stage.entries.length > length, 'work to go on');
    await fault(stage);
  }
}

/**
 * Takes a node down until work goes on without it, and brings it back. `recovered` resolves once another node may go,
 * and `serving` once the others can serve without this one.
 */
export function downAndUp(node, signal, recovered = () => undefined, serving = undefined) {
  return async ({ traffic }) => {
    await node.end(signal);
    const [workedAt, servedAt] = await Promise.all([
      traffic.goesOn().then(now),
      serving?.().then(now),
      sleep(LEAST_DOWNTIME),
    ]);
    if (serving) traffic.lags.push(workedAt - servedAt);
    await node.start();
    await recovered();
  };
}
