// Sends numbered messages through worker processes under faults, and checks what became of each.
import { FILLERS } from '../support/brokers/fill.js';
import { BROKER_VARIANTS, startBroker } from '../support/brokers/launcher.js';
import { play } from './play.js';
import { Report } from './report.js';
import { SCENARIOS } from './scenarios.js';

const wanted = process.argv.slice(2);
const unknown = wanted.find((name) => !BROKER_VARIANTS.some((variant) => variant.name === name));
if (unknown) throw new Error(`Unknown broker ${unknown}. Use ${BROKER_VARIANTS.map(({ name }) => name).join(', ')}.`);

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

// Two at a time, since much of a scenario is waiting.
const remaining = BROKER_VARIANTS.filter(({ name }) => wanted.length === 0 || wanted.includes(name));
await Promise.all(
  [1, 2].map(async () => {
    while (remaining.length > 0) await examine(remaining.shift());
  }),
);
report.end();
