// Checks today's build against each earlier release: its apps, what it stored, and its replicas beside ours.
import { mkdirSync } from 'node:fs';
import { resolve } from 'node:path';
import { BROKER_VARIANTS, startBroker } from '../support/brokers/launcher.js';
import { uniquePrefix } from '../support/until.js';
import { buildRelease } from './build-release.js';
import { backlogs } from './checks/backlogs.js';
import { deadLetters } from './checks/dead-letters.js';
import { delaysAndRetries } from './checks/delays.js';
import { oldApp } from './checks/old-app.js';
import { rollingDeploy } from './checks/rolling-deploy.js';
import { suspects } from './checks/suspects.js';
import { RELEASES } from './releases.js';
import { installBuild, Replica } from './replica.js';
import { CACHE } from './tools.js';

const TODAY = resolve('.');

const ON_EVERY_BROKER = { 'task and group backlogs': backlogs, 'a rolling deploy': rollingDeploy };
// MQTT holds no delays, counts no losses and lists no dead letters.
const BEYOND_MQTT = {
  'delayed tasks and waiting retries': delaysAndRetries,
  'a suspect': suspects,
  'old dead letters on the new build': ({ start }) => deadLetters(start('old'), start('new')),
  'new dead letters on the old build': ({ start }) => deadLetters(start('new'), start('old')),
};

const counts = { passed: 0, failed: 0 };

function fail(title, error) {
  counts.failed++;
  console.log(`FAILED ${title}\n${error.stack}`);
}

function check(title, running) {
  const pass = () => (counts.passed++, console.log(`ok ${title}`));
  return running.then(pass, (error) => fail(title, error));
}

/** Gives a scenario a prefix of its own and replicas of either build, and ends those after it. */
async function play(scenario, builds, options) {
  const [prefix, replicas] = [uniquePrefix(), []];
  function start(build) {
    replicas.push(new Replica(build, builds[build], { ...options, prefix }));
    return replicas.at(-1);
  }
  try {
    await scenario({ start, prefix, brokerHoldsRetries: options.backend !== 'mqtt' });
  } catch (error) {
    for (const { name, stderr } of replicas) error.stack += stderr && `\nThe ${name} replica:\n${stderr.slice(-2000)}`;
    throw error;
  } finally {
    await Promise.all(replicas.map((replica) => replica.kill()));
  }
}

async function examineBroker(release, builds, backend) {
  const broker = await startBroker(backend);
  const scenarios = Object.entries({ ...ON_EVERY_BROKER, ...(backend !== 'mqtt' && BEYOND_MQTT) });
  try {
    for (const { name, options } of BROKER_VARIANTS.filter((variant) => variant.backend === backend)) {
      for (const [title, scenario] of scenarios) {
        await check(
          `${release.name} ${name}: ${title}`,
          play(scenario, builds, { ...options, backend, url: broker.url }),
        );
      }
    }
  } finally {
    await broker.dispose();
  }
}

async function examine(release) {
  const directory = await buildRelease(release);
  const [old, today] = await Promise.all([directory, TODAY].map(installBuild));
  // All at once, since much of a scenario is waiting.
  await Promise.all([
    check(`${release.name}: its sample, examples and generated code`, oldApp(directory, TODAY)),
    ...release.backends.map((backend) =>
      examineBroker(release, { old, new: today }, backend).catch((error) => fail(`${release.name} ${backend}`, error)),
    ),
  ]);
}

mkdirSync(CACHE, { recursive: true });
for (const release of RELEASES) await examine(release).catch((error) => fail(release.name, error));
console.log(`upgrade: ${counts.passed} passed, ${counts.failed} failed`);
process.exitCode = counts.failed > 0 ? 1 : 0;
