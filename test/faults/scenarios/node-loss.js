// A steady load goes through two workers at their default settings, while a cluster loses each node in turn.
import { setTimeout as sleep } from 'node:timers/promises';
import { now } from '../ledger.js';
import { QUEUES } from '../queues.js';
import { FAILOVER_TIMEOUT, handlers, seconds, Traffic } from '../traffic.js';

const TASKS_A_SECOND = 100;

async function play(stage, signal) {
  await stage.open(2);
  const traffic = (stage.traffic = new Traffic(stage));
  await traffic.sendUpTo(TASKS_A_SECOND);
  await traffic.settle();

  const longestPause = await underLoad(traffic, async () => {
    await sleep(2_000);
    const since = now();
    for (const fault of stage.servers.faults(signal)) {
      await fault(stage);
      await traffic.goesOn();
    }
    return Math.max(...QUEUES.map((queue) => longestPauseOf(queue, stage.entries, since)));
  });
  await traffic.settle(FAILOVER_TIMEOUT);

  const figures = [`longest pause ${seconds(longestPause)}`];
  const { lags } = traffic;
  if (lags.length > 0) figures.push(`at most ${seconds(Math.max(...lags))} after the broker could serve`);
  return traffic.check({ duplicates: true, timeouts: stage.servers.allowsTimeouts }, figures);
}

async function underLoad(traffic, work) {
  const sending = [];
  const timer = setInterval(() => sending.push(traffic.sendUpTo(traffic.next + TASKS_A_SECOND / 20)), 50);
  try {
    return await work();
  } finally {
    clearInterval(timer);
    await Promise.all(sending);
  }
}

/** The longest time in which a queue ran nothing. It includes the broker's own election. */
function longestPauseOf(queue, runs, since) {
  const times = runs.filter((run) => run.queue === queue && run.at > since).map(({ at }) => at);
  times.sort((a, b) => a - b);
  return times.reduce((longest, at, index) => Math.max(longest, at - (times[index - 1] ?? since)), 0);
}

export const NODE_LOSS = {
  stop: { handlers, play: (stage) => play(stage, 'SIGTERM') },
  kill: { handlers, play: (stage) => play(stage, 'SIGKILL') },
};
