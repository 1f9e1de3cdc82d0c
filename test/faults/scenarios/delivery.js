// Numbered messages go through three workers at their default settings, while workers and the one broker fail.
import { setTimeout as sleep } from 'node:timers/promises';
import { crashBroker, cut, killWorker, restartBroker, restartWorker, stall } from '../faults.js';
import { now } from '../ledger.js';
import { handlers, seconds, TASKS, Traffic } from '../traffic.js';
import { fillAndDrain } from './full-broker.js';

const WARM_UP = 200;
/** Where losses are allowed, the wait for the last messages usually runs out. */
const TIMEOUT_WITH_LOSSES = 8_000;
/** After a restart, a stock RabbitMQ can keep a delayed message for three to four minutes. The report shows it. */
const TIMEOUT_AFTER_RESTART = { rabbitmq: 300_000 };

/** RabbitMQ has none: it makes a publish wait. */
const REFUSALS_WHEN_FULL = {
  redis: /^BrokerError: .*OOM command not allowed/,
  nats: /^BrokerError: .*insufficient resources/,
};

/** `allows` gives the allowances of checks.js for a backend, and a `timeout` for the last messages if not the usual. */
function scenario({ act, allows, ...rest }) {
  async function play(stage) {
    await stage.addProxy();
    await stage.open(3);
    const traffic = (stage.traffic = new Traffic(stage));
    await traffic.sendUpTo(WARM_UP);
    await traffic.settle();

    const evidence = await act(stage);
    const endedAt = now();
    const { timeout, ...allowed } = allows(stage.backend);
    await traffic.settle(allowed.losses ? TIMEOUT_WITH_LOSSES : timeout);
    const lastAfter = Math.max(stage.entries.at(-1).at - endedAt, 0);
    return traffic.check(allowed, [`done ${seconds(lastAfter)} after the last fault and publish`], evidence);
  }
  return { ...rest, handlers, play };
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

const outage = (fault) => (stage) => stage.traffic.duringOutage(() => fault(stage));

export const DELIVERY = {
  'rolling-restart': scenario({ act: strike(...[0, 1, 2, 0, 1, 2].map(restartWorker)), allows: () => ({}) }),
  'kills-and-cuts': scenario({
    act: strike(killWorker(0), cut, killWorker(1), outage(stall), killWorker(2), outage(restartBroker), cut),
    allows: (backend) => ({ duplicates: true, timeout: TIMEOUT_AFTER_RESTART[backend] }),
  }),
  'broker-crash': scenario({
    act: strike(outage(crashBroker)),
    // Mosquitto acknowledges from memory, and saves its state only now and then.
    allows: (backend) => ({ duplicates: true, losses: backend === 'mqtt', timeout: TIMEOUT_AFTER_RESTART[backend] }),
  }),
  'full-broker': scenario({
    act: fillAndDrain,
    fills: true,
    allows: (backend) => ({ duplicates: true, refusalWhileFull: REFUSALS_WHEN_FULL[backend] }),
    skips: {
      mqtt: 'past its queue limit, Mosquitto drops messages and still confirms them',
      postgres: 'without disk space, it cannot delete either',
    },
  }),
};
