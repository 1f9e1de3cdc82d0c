import { fork } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { nodeOfAtLeast } from '../test/support/newer-node.js';
import { uniquePrefix } from '../test/support/until.js';
import { processorTime } from './processor-time.js';
import { startServers } from './servers.js';
import { median, summarize } from './statistics.js';

const CHILD = fileURLToPath(new URL('child.js', import.meta.url));
const WARM_UP = 2_000;

function launch(spec, profile, execPath, broker) {
  const execArgv = ['--expose-gc', ...(profile ? ['--cpu-prof', `--cpu-prof-dir=${profile}`] : [])];
  // Its output goes to stderr, which leaves stdout to the results.
  const script = spec.checkout ? resolve(spec.checkout, 'bench/child.js') : CHILD;
  const child = fork(script, [JSON.stringify(spec)], { execPath, execArgv, stdio: ['ignore', 2, 2, 'ipc'] });
  const exited = once(child, 'exit');
  const answer = () =>
    Promise.race([
      once(child, 'message').then(([value]) => value),
      exited.then(() => Promise.reject(new Error(`${spec.label} ended early`))),
    ]);
  return {
    ready: answer(),
    async round(duration) {
      const before = [child.pid, broker?.pid].map(processorTime);
      child.send(duration);
      const outcome = await answer();
      const [app, inBroker] = [child.pid, broker?.pid].map((pid, index) => processorTime(pid) - before[index]);
      return { ...outcome, app, broker: inBroker };
    },
    end: () => (child.connected && child.disconnect(), exited),
  };
}

/** Runs one comparison. One that has `loadShare` first finds its first contender's top rate, and sends that share of it. */
export async function compare(comparison, settings) {
  const { loadShare, work, spec, contenders } = comparison;
  if (!loadShare) return takeTurns(comparison, settings);
  const top = { spec: { ...spec, measure: 'throughput' }, contenders: contenders.slice(0, 1) };
  const [fastest] = await takeTurns(top, { ...settings, rounds: 5 });
  const rate = Number((fastest.median * loadShare).toPrecision(2));
  return takeTurns(
    { ...comparison, work: `${work}, ${rate.toLocaleString('en')}/s`, spec: { ...spec, rate } },
    settings,
  );
}

/** A process for each contender, a warm-up, and rounds in which they take turns. */
async function takeTurns(
  { section, work, unit, spec, contenders, ownBrokers, once: single },
  { rounds, duration, profile },
) {
  const [servers, processes] = [[], []];
  let broker;
  // All run on the Node that the most demanding one needs.
  const execPath = await nodeOfAtLeast(Math.max(...contenders.map(({ node = 0 }) => node)));
  try {
    for (const contender of contenders) {
      if (spec.backend && spec.backend !== 'memory' && (ownBrokers || !broker))
        broker = await startServers(spec, servers);
      processes.push(
        launch({ ...spec, ...contender, url: broker?.url, name: uniquePrefix() }, profile, execPath, broker),
      );
      await processes.at(-1).ready;
    }
    if (single) {
      const figures = Object.entries((await processes[0].round(0)).figure);
      return figures.map(([contender, value]) => ({ section, work, contender, unit, ...summarize([value]) }));
    }

    for (const process of processes) await process.round(WARM_UP);
    const outcomes = contenders.map(() => []);
    for (let round = 0; round < rounds; round++) {
      for (let turn = 0; turn < processes.length; turn++) {
        const index = (round + turn) % processes.length;
        outcomes[index].push(await processes[index].round(duration));
      }
    }
    return partsOf(work, outcomes).flatMap(([work, all]) =>
      contenders.map(({ label }, index) => ({ section, work, contender: label, unit, ...rowOf(all[index], all[0]) })),
    );
  } finally {
    await Promise.all(processes.map(({ end }) => end()));
    for (const server of servers.reverse()) await server.dispose();
  }
}

/** A round may give several figures by name, and each is then a kind of work. */
function partsOf(work, outcomes) {
  const [[{ figure: first }]] = outcomes;
  if (typeof first === 'number') return [[work, outcomes]];
  const only = (name) => outcomes.map((rounds) => rounds.map(({ figure }) => ({ figure: figure[name] })));
  return Object.keys(first).map((name) => [`${work}: ${name}`, only(name)]);
}

/** A shared machine changes its speed within seconds, so each round is set against the first contender's same round. */
function rowOf(rounds, firstRounds) {
  const sum = (key) => rounds.reduce((total, round) => total + round[key], 0);
  const perMessage = (key) => (sum('messages') > 0 && sum(key) >= 0 ? sum(key) / sum('messages') : undefined);
  return {
    ...summarize(rounds.map(({ figure }) => figure)),
    ratio: median(rounds.map(({ figure }, round) => firstRounds[round].figure / figure)),
    appTime: perMessage('app'),
    brokerTime: perMessage('broker'),
  };
}
