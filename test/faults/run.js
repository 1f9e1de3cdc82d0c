// Sends numbered messages through worker processes under faults, and checks what became of each.
import { FILLERS } from '../support/brokers/fill.js';
import { BROKER_VARIANTS, startBroker } from '../support/brokers/launcher.js';
import { answered, duplicates, failedChecks, unhandled } from './checks.js';
import { play } from './play.js';
import { SCENARIOS } from './scenarios.js';

const wanted = process.argv.slice(2);
const unknown = wanted.find((name) => !BROKER_VARIANTS.some((variant) => variant.name === name));
if (unknown) throw new Error(`Unknown broker ${unknown}. Use ${BROKER_VARIANTS.map(({ name }) => name).join(', ')}.`);

const counts = { passed: 0, failed: 0 };

function figuresOf(evidence) {
  const { publishes } = evidence;
  return [
    `${publishes.length} sent`,
    `${answered(publishes, 'confirmed').length} confirmed`,
    `${answered(publishes, 'refused').length} refused`,
    `${unhandled(evidence).length} lost`,
    `${duplicates(evidence).length} duplicates`,
  ].join(', ');
}

function report(title, { evidence, error, log }, allowed) {
  const failures = Object.entries(error ? { error: [error.stack] } : failedChecks(evidence, allowed));
  const passed = failures.length === 0;
  counts[passed ? 'passed' : 'failed']++;
  console.log(`${title} ${error ? 'broken off' : figuresOf(evidence)}: ${passed ? 'ok' : 'FAILED'}`);
  for (const [check, culprits] of failures) {
    console.log([`  ${check} (${culprits.length})`, ...culprits.slice(0, 5)].join('\n    '));
  }
  if (!passed) console.log(`  The log ends with:\n${log.slice(-2000)}`);
}

async function examine({ name, backend, options }) {
  const broker = await startBroker(backend, { persistent: true, config: FILLERS[backend]?.config });
  try {
    for (const scenario of SCENARIOS) {
      const title = `${name.padEnd(16)} ${scenario.name.padEnd(28)}`;
      const reasonToSkip = scenario.skips?.[backend];
      if (reasonToSkip) console.log(`${title} skipped: ${reasonToSkip}`);
      else report(title, await play(scenario, broker, options), scenario.allows(backend));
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
console.log(`faults: ${counts.passed} passed, ${counts.failed} failed`);
process.exitCode = counts.failed > 0 ? 1 : 0;
