import { setTimeout as sleep } from 'node:timers/promises';

export const LEASE = 3_000;

const kill =
  (place) =>
  ({ fleet }) =>
    fleet.replace(place, 'SIGKILL');
const roll =
  (place) =>
  ({ fleet }) =>
    fleet.replace(place, 'SIGTERM');
const cut = ({ proxy }) => proxy.cut();

async function stall({ proxy }) {
  proxy.stall();
  await sleep(LEASE * 1.5);
  proxy.resume();
}

async function restartBroker({ broker }) {
  await broker.stop();
  await broker.start();
}

async function crashBroker({ broker }) {
  await broker.kill();
  await broker.start();
}

/** Each fault strikes while its share of the tasks is being sent. `exempt` backends are measured, and not held to 0 lost. */
export const SCENARIOS = [
  { name: 'rolling restart', faults: [0, 1, 2, 0, 1, 2].map(roll), allowsDuplicates: false },
  {
    name: 'kills, cuts, stall, restart',
    faults: [kill(0), cut, kill(1), stall, kill(2), restartBroker, cut],
    allowsDuplicates: true,
  },
  // Mosquitto acknowledges from memory, and saves its state only now and then.
  { name: 'broker crash', faults: [crashBroker], allowsDuplicates: true, exempt: ['mqtt'] },
];
