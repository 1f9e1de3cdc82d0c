import { FILLERS } from '../../support/brokers/fill.js';
import { until } from '../../support/until.js';
import { QUEUES } from '../queues.js';
import { TASKS } from '../traffic.js';

const BACKLOG = 3_000;
const SENT_WHILE_FULL = 100;
/** Long enough for delayed tasks to fall due on the full broker. */
const DELAY = 5_000;

/** Fills the broker behind a backlog, lets new workers drain it, and then makes room. */
export async function fillAndDrain(stage) {
  const { fleet, traffic } = stage;
  const { broker } = stage.servers;
  const filler = FILLERS[broker.backend];
  await leaveBacklog(stage);

  await filler.fill(broker);
  let sending;
  const drain = async () => {
    try {
      sending = traffic.sendUpTo(traffic.next + SENT_WHILE_FULL);
      if (!filler.holdsWrites) await sending;
      const left = await traffic.settle();
      if (!(await filler.isFull(broker))) throw new Error('The broker did not stay full.');
      return left;
    } finally {
      traffic.brokerIsFull = false;
      await filler.makeRoom(broker);
    }
  };
  await until(() => filler.isFull(broker), 'the broker to be full');
  traffic.brokerIsFull = true;
  await fleet.start();
  const leftWhileFull = await (filler.holdsWrites ? traffic.duringOutage(drain) : drain());

  await sending;
  await traffic.sendUpTo(TASKS);
  return { leftWhileFull };
}

/** Some of the backlog was held by killed workers and will be redelivered. The rest came while no worker ran. */
async function leaveBacklog(stage) {
  const { fleet, traffic } = stage;
  const end = traffic.next + BACKLOG;
  await fleet.stop('SIGTERM');
  await fleet.start({ hangs: true });
  await traffic.sendUpTo(end - BACKLOG / 2);
  const isHeld = (queue) => stage.entries.some((run) => run.queue === queue && run.outcome === 'held');
  await until(() => QUEUES.every(isHeld), 'the workers to hold messages of every queue');
  await fleet.stop('SIGKILL');
  await traffic.sendUpTo(end, DELAY);
}
