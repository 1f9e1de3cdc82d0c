// Sends numbered tasks through worker processes under faults, and counts what was lost and what ran twice.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { NestFactory } from '@nestjs/core';
import { ProtobunnyModule, ProtobunnyService } from 'nestjs-protobunny';
import { BROKER_VARIANTS, startBroker } from '../support/brokers/launcher.js';
import { moduleOf } from '../support/plain-nest.js';
import { startProxy } from '../support/proxy.js';
import { uniquePrefix } from '../support/until.js';
import { Fleet } from './fleet.js';
import { LEASE, SCENARIOS } from './scenarios.js';
import { TASKS, Traffic } from './traffic.js';

const WARM_UP = 200;
const PATIENCE = 60_000;

async function play({ faults }, broker, variant, patience) {
  const directory = mkdtempSync(join(tmpdir(), 'protobunny-faults-'));
  const ledger = join(directory, 'ledger');
  const proxy = await startProxy();
  const url = proxy.urlFor(broker.url);
  const options = {
    ...variant,
    url,
    prefix: uniquePrefix(),
    lease: LEASE,
    publishTimeout: 120_000,
    connectTimeout: 120_000,
  };
  const fleet = new Fleet(3, options, ledger);
  let producer;
  try {
    await fleet.start();
    const module = moduleOf({ imports: [ProtobunnyModule.forRoot(options)] });
    producer = await NestFactory.createApplicationContext(module, { logger: false, abortOnError: false });
    const traffic = new Traffic(producer.get(ProtobunnyService), ledger, broker.backend !== 'mqtt');

    // RabbitMQ 3.10 can lose a quorum queue that is about a second old in a crash: see docs/brokers/rabbitmq.md.
    await traffic.sendUpTo(WARM_UP);
    await traffic.settle(PATIENCE);
    await sleep(2_000);

    for (const [index, fault] of faults.entries()) {
      const sending = traffic.sendUpTo(WARM_UP + Math.ceil(((TASKS - WARM_UP) * (index + 1)) / faults.length));
      await sleep(500);
      await fault({ fleet, proxy, broker });
      await sending;
    }
    await traffic.settle(patience);
    await fleet.stop('SIGTERM');
    return { ...traffic.tally(), rejected: traffic.rejected, output: fleet.output };
  } finally {
    await fleet.stop('SIGKILL');
    await producer?.close();
    await proxy.close();
    rmSync(directory, { recursive: true });
  }
}

const wanted = process.argv.slice(2);
const unknown = wanted.find((name) => !BROKER_VARIANTS.some((variant) => variant.name === name));
if (unknown) throw new Error(`Unknown broker ${unknown}. Use ${BROKER_VARIANTS.map(({ name }) => name).join(', ')}.`);

const counts = { passed: 0, failed: 0 };

async function examine({ name, backend, options }) {
  const broker = await startBroker(backend, { persistent: true });
  try {
    for (const scenario of SCENARIOS) {
      const exempt = scenario.exempt?.includes(backend);
      const { promised, lost, duplicates, rejected, output } = await play(
        scenario,
        broker,
        options,
        exempt ? 8_000 : PATIENCE,
      );
      // A run in which most publishes were refused would prove nothing.
      const passed = lost.length === 0 && promised >= TASKS && (scenario.allowsDuplicates || duplicates === 0);
      const verdict = exempt ? 'measured' : passed ? 'ok' : 'FAILED';
      const figures = `${promised} confirmed, ${rejected} refused, ${lost.length} lost, ${duplicates} duplicates`;
      console.log(`${name.padEnd(16)} ${scenario.name.padEnd(28)} ${figures}: ${verdict}`);
      if (verdict === 'FAILED') console.log(`Lost: ${lost.slice(0, 20).join(', ')}\n${output.slice(-4000)}`);
      if (!exempt) counts[passed ? 'passed' : 'failed']++;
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
