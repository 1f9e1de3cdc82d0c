import { setTimeout as sleep } from 'node:timers/promises';
import { fillAndDrain } from './full-broker.js';
import { TASKS } from './traffic.js';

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

/** Each fault strikes while its share of the tasks is being sent. */
function strike(...faults) {
  return async (stage) => {
    const { traffic } = stage;
    const first = traffic.next;
    for (const [index, fault] of faults.entries()) {
      const sending = traffic.sendUpTo(first + Math.ceil(((TASKS - first) * (index + 1)) / faults.length));
      await sleep(500);
      await fault(stage);
      await sending;
    }
  };
}

/** RabbitMQ has none: it makes a publish wait. */
const REFUSALS_WHEN_FULL = {
  redis: /^BrokerError: .*OOM command not allowed/,
  nats: /^BrokerError: .*insufficient resources/,
};

/**
 * `allows` gives the allowances of checks.js for a backend, and `skips` the reason to leave one out.
 * A publish waits through an outage, so only a full broker may refuse one.
 */
export const SCENARIOS = [
  { name: 'rolling restart', act: strike(...[0, 1, 2, 0, 1, 2].map(roll)), allows: () => ({}) },
  {
    name: 'kills, cuts, stall, restart',
    act: strike(kill(0), cut, kill(1), stall, kill(2), restartBroker, cut),
    allows: () => ({ duplicates: true }),
  },
  {
    name: 'broker crash',
    act: strike(crashBroker),
    // Mosquitto acknowledges from memory, and saves its state only now and then.
    allows: (backend) => ({ duplicates: true, losses: backend === 'mqtt' }),
  },
  {
    name: 'full broker',
    act: fillAndDrain,
    allows: (backend) => ({ duplicates: true, refusalWhileFull: REFUSALS_WHEN_FULL[backend] }),
    skips: {
      mqtt: 'past its queue limit, Mosquitto drops messages and still confirms them',
      postgres: 'without disk space, it cannot delete either',
    },
  },
];
