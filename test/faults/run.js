// Sends numbered messages through worker processes under faults, and checks what became of each.
import { FILLERS } from '../support/brokers/fill.js';
import { BROKER_VARIANTS, startBroker } from '../support/brokers/launcher.js';
import { play } from './play.js';
import { Report } from './report.js';
import { SCENARIOS } from './scenarios.js';
import { playTransfers } from './transfers/play.js';

const report = new Report('faults');

async function examine({ name, backend, options }) {
  const broker = await startBroker(backend, { persistent: true, config: FILLERS[backend]?.config });
  try {
    for (const scenario of SCENARIOS) {
      const title = `${name.padEnd(16)} ${scenario.name.padEnd(28)}`;
      const reasonToSkip = scenario.skips?.[backend];
      if (reasonToSkip) console.log(`${title} skipped: ${reasonToSkip}`);
      else report.add(title, await play(scenario, broker, options), scenario.allows(backend));
    }
  } finally {
    await broker.dispose();
  }
}

const transfers = (backend) => report.check(`${backend.padEnd(16)} ${'transfers'.padEnd(28)}`, playTransfers(backend));
const RUNS = {
  ...Object.fromEntries(BROKER_VARIANTS.map((variant) => [variant.name, () => examine(variant)])),
  'transfers-postgres': () => transfers('postgres'),
  'transfers-rabbitmq': () => transfers('rabbitmq'),
};
const remaining = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(RUNS);
const unknown = remaining.find((name) => !Object.hasOwn(RUNS, name));
if (unknown) throw new Error(`Unknown run ${unknown}. Use ${Object.keys(RUNS).join(', ')}.`);

// Two at a time, since much of a scenario is waiting.
await Promise.all(
  [1, 2].map(async () => {
    while (remaining.length > 0) await RUNS[remaining.shift()]();
  }),
);
report.end();
